"""Studies with 16 scenarios. The search's defaults were tuned on ``TUNING``, and not on ``HELD_OUT``."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import rea_sim
from benchmarks.greybox.held_out import (
    CHICAGO,
    OFFICE_METERS,
    TAMPA,
    build_variable,
    make_energyplus_writer,
)


@dataclass(frozen=True)
class RobustProblem:
    """``simulator`` names a function in models.py, or is a function that writes a model and returns its table."""

    simulator: object
    tables: dict

    def study(self, directory: Path):
        if isinstance(self.simulator, str):
            shutil.copy(Path(__file__).with_name("models.py"), directory)
            simulator = {"kind": "python", "function": f"models.py:{self.simulator}"}
        else:
            simulator = self.simulator(directory)
        if "climate" in self.tables["uncertain"]:
            simulator["weather"] = "climate"
        return rea_sim.Study(self.tables | {"simulator": simulator}, folder=directory)


def build_normal_input(mean, sd, **edit):
    return {"normal": {"mean": mean, "sd": sd}, **edit}


def build_uniform_input(low, high, **edit):
    return {"uniform": {"min": low, "max": high}, **edit}


def format_scenario_aggregate(function, *arguments):
    return f"{function}({', '.join(map(str, arguments))}, over = 'scenarios')"


def build_optimize_table(objective, *constraints):
    return {"optimize": {"minimize": objective, "constraints": list(constraints)}}


CLIMATES = {"choices": [str(CHICAGO), str(TAMPA)], "weights": [0.7, 0.3]}
HOUSE = {
    "variables": {
        "wall": build_variable(0, 0.3, baseline=0),
        "roof": build_variable(0, 0.4, baseline=0),
        "window": build_variable(0.15, 0.6, baseline=0.3),
        "u": build_variable(0.8, 3, baseline=3),
        "leaks": build_variable(0.2, 1, baseline=1),
        "shade": build_variable(0, 1.5, baseline=0),
    },
    "uncertain": {
        "warming": build_uniform_input(0, 5),
        "people": build_normal_input(1, 0.2),
        "airing": {"lognormal": {"mean": 1, "sd": 0.3}},
        "price": build_uniform_input(0.08, 0.2),
    },
    "metrics": {
        "first": "22000 * wall + 9000 * roof + 6000 * window * (3 / u - 1) + 1200 * (1 / leaks - 1) + 900 * shade",
        "cost": "first + 17 * price * (heat + 0.6 * cool)",
    },
}
VALLEY = {
    "variables": {f"x{i}": build_variable(0, 1, baseline=0.1 + 0.15 * (i % 2)) for i in range(1, 6)},
    "uncertain": {"a": build_uniform_input(-1, 1), "b": build_normal_input(0, 0.6), "c": build_uniform_input(-1, 1)},
}
PLANT = {
    "variables": {
        "pump": build_variable(10, 90, baseline=10),
        "store": build_variable(0, 12, baseline=0),
        "supply": build_variable(35, 65, baseline=60),
        "coil": build_variable(40, 300, baseline=60),
    },
    "uncertain": {
        "winter": build_normal_input(1, 3),
        "demand": {"triangular": {"min": 0.7, "mode": 1, "max": 1.5}},
        "fouling": build_uniform_input(1, 1.6),
        "gas_price": {"choices": [0.07, 0.12]},
    },
    "metrics": {"cost": "700 * pump + 500 * store + 45 * coil + 14 * (0.16 * power + gas_price * gas)"},
}
RIPPLES = {
    "variables": {f"x{i}": build_variable(0, 1, baseline=0.15) for i in range(1, 4)},
    "uncertain": {"a": build_normal_input(0, 0.7), "b": build_uniform_input(-1, 1)},
}
PANELS = {
    "variables": {
        "kw": build_variable(0, 120, baseline=0),
        "battery": build_variable(0, 300, baseline=0),
        "tilt": build_variable(0, 70, baseline=10),
        "turn": build_variable(-70, 70, baseline=0),
    },
    "uncertain": {
        "sun": build_normal_input(0.85, 0.08),
        "trade": {"lognormal": {"mean": 1, "sd": 0.2}},
        "busiest": build_uniform_input(12, 18),
        "health": build_uniform_input(0.7, 0.95),
        "price": build_uniform_input(0.18, 0.34),
    },
    "metrics": {"cost": "1300 * kw + 520 * battery + 12 * (price * bought - 0.04 * sold)"},
}
OFFICE = {
    "variables": {
        "wall": build_variable(0.02, 0.3, step=0.02, baseline=0.02, set=["Material", "Wall Insulation", "Thickness"]),
        "u": build_variable(
            0.8, 3.8, step=0.2, baseline=3.8, set=["WindowMaterial:SimpleGlazingSystem", "*", "U-Factor"]
        ),
        "shade": build_variable(0.1, 1.5, step=0.2, baseline=0.1, set=["Shading:Overhang", "*", "Depth"]),
        "lighting": build_variable(0.4, 1, step=0.05, baseline=1, scale=["Lights", "*"]),
    },
    "uncertain": {
        "climate": CLIMATES,
        "plugs": build_normal_input(1, 0.2, scale=["ElectricEquipment", "*"]),
        "leaks": {"lognormal": {"mean": 1, "sd": 0.3}, "scale": ["ZoneInfiltration:DesignFlowRate", "*"]},
        "price": build_uniform_input(0.12, 0.28),
    },
    "outputs": OFFICE_METERS,
    "metrics": {
        "first": "9000 * wall + 1100 * (3.8 / u - 1) + 350 * shade + 9000 * (1 - lighting)^2",
        "cost": "first + 17 * 26 * price * (sum(power + cool / 3) + 0.55 * sum(heat)) / 3.6e6",
    },
}

TUNING = {
    "house, mean": RobustProblem("house", HOUSE | build_optimize_table(format_scenario_aggregate("mean", "cost"))),
    "house, worst": RobustProblem("house", HOUSE | build_optimize_table(format_scenario_aggregate("max", "cost"))),
    "house, limit": RobustProblem(
        "house",
        HOUSE
        | build_optimize_table(
            format_scenario_aggregate("mean", "cost"), format_scenario_aggregate("max", "warm") + " <= 500"
        ),
    ),
    "valley, mean": RobustProblem("valley", VALLEY | build_optimize_table(format_scenario_aggregate("mean", "loss"))),
    "valley, 90th": RobustProblem(
        "valley", VALLEY | build_optimize_table(format_scenario_aggregate("percentile", "loss", 90))
    ),
    "plant, mean": RobustProblem("plant", PLANT | build_optimize_table(format_scenario_aggregate("mean", "cost"))),
}
HELD_OUT = {
    "panels, mean": RobustProblem("panels", PANELS | build_optimize_table(format_scenario_aggregate("mean", "cost"))),
    "panels, 90th": RobustProblem(
        "panels", PANELS | build_optimize_table(format_scenario_aggregate("percentile", "cost", 90))
    ),
    "ripples, mean": RobustProblem(
        "ripples", RIPPLES | build_optimize_table(format_scenario_aggregate("mean", "loss"))
    ),
    "EnergyPlus office, mean": RobustProblem(
        make_energyplus_writer("office/office.idf", ["2, 6, , 2, 12", "7, 10, , 7, 16"]),
        OFFICE | build_optimize_table(format_scenario_aggregate("mean", "cost")),
    ),
}
