"""Studies on real EnergyPlus and on the TRNSYS mock. No default of the search was tuned on them.

The models are the examples', with one time step an hour and mostly a few weeks to simulate, so that a
search takes seconds.
"""

import re
from pathlib import Path

from benchmarks.greybox.problems import Calibration, Retrofit
from rea_sim.io.shipped_files import ROOT

CHICAGO = ROOT / "weather" / "USA_IL_Chicago-OHare.Intl.AP.725300_TMY3.epw"
TAMPA = ROOT / "weather" / "USA_FL_Tampa.Intl.AP.722110_TMY3.epw"
YEAR, SPRING = ["1, 1, , 12, 31"], ["4, 3, , 4, 23"]
TWO_WEEKS = ["2, 6, , 2, 12", "7, 10, , 7, 16"]

HEAT = {"variable": "Zone Ideal Loads Supply Air Total Heating Energy", "combine": "sum"}
COOL = {"variable": "Zone Ideal Loads Supply Air Total Cooling Energy", "combine": "sum"}
POWER = {"meter": "Electricity:Facility"}


def make_energyplus_writer(example, periods):
    """Return a function that writes the model of ``example`` with ``periods`` to a directory and returns
    [simulator].
    """

    def write_model(directory: Path):
        text = (ROOT / "examples" / example).read_text(encoding="utf-8")
        days = "\n".join(f"RunPeriod, Period {i}, {days}, , Monday;" for i, days in enumerate(periods))
        text = re.sub(r"RunPeriod,.*;", days, text).replace("Timestep, 4;", "Timestep, 1;")
        (directory / "model.idf").write_text(text, encoding="utf-8")
        return {"kind": "energyplus", "model": "model.idf", "weather": str(CHICAGO)}

    return write_model


def write_solar_deck(directory: Path):
    text = (ROOT / "templates" / "solar.dck").read_text(encoding="utf-8")
    text = text.replace("STOP = 8760", "STOP = 672").replace("0.70        ! 6", "Optical     ! 6")
    text = text.replace("14.4        ! 7", "Losses      ! 7").replace("CONSTANTS 4\nArea", "CONSTANTS 6\nArea")
    (directory / "model.dck").write_text(text.replace("Cp = ", "Optical = 0.7\nLosses = 14.4\nCp = "), "utf-8")
    return {"kind": "trnsys", "model": "model.dck", "weather": str(TAMPA)}


def build_variable(low, high, **edit):
    return {"min": low, "max": high, **edit}


SOLAR_OUTPUTS = {name: {"file": "hourly.out", "column": name} for name in ("m_hw", "T_hw_o", "T_cw", "pump")}
OFFICE_UNKNOWNS = {
    "wall": build_variable(0.02, 0.2, set=["Material", "Wall Insulation", "Thickness"]),
    "roof": build_variable(0.03, 0.25, set=["Material", "Roof Insulation", "Thickness"]),
    "u": build_variable(1, 4, set=["WindowMaterial:SimpleGlazingSystem", "Double Pane", "U-Factor"]),
    "shgc": build_variable(
        0.3, 0.8, set=["WindowMaterial:SimpleGlazingSystem", "Double Pane", "Solar Heat Gain Coefficient"]
    ),
    "leaks": build_variable(0.1, 1.5, set=["ZoneInfiltration:DesignFlowRate", "Infiltration", "Air Changes per Hour"]),
    "equipment": build_variable(4, 20, set=["ElectricEquipment", "Equipment", "Watts per Floor Area"]),
    "lights": build_variable(4, 16, set=["Lights", "Lights", "Watts per Floor Area"]),
    "warmer": build_variable(-2, 2, offset=["Schedule:Compact", "Heating Set Point"]),
}
OFFICE_METERS = {"power": POWER, "heat": HEAT, "cool": COOL}

CALIBRATIONS = {
    "office, 24 monthly bills": Calibration(
        make_energyplus_writer("office/office.idf", YEAR),
        OFFICE_UNKNOWNS,
        OFFICE_METERS,
        {"electricity": "monthly(power + cool / 3) / 3.6e6", "gas": "monthly(heat / 0.9) / 3.6e6"},
        "monthly",
        noise=0.02,
    ),
    "school, hourly": Calibration(
        make_energyplus_writer("retrofit/school.idf", SPRING),
        {
            "brick": build_variable(0.3, 1.2, set=["Material", "Common Brick", "Conductivity"]),
            "quilt": build_variable(0.01, 0.12, set=["Material", "Old Quilt", "Thickness"]),
            "u": build_variable(2.5, 5.8, set=["WindowMaterial:SimpleGlazingSystem", "Single Pane", "U-Factor"]),
            "leaks": build_variable(0.3, 2.5, scale=["ZoneInfiltration:DesignFlowRate", "Draughts"]),
            "lights": build_variable(0.5, 1.5, scale=["Lights", "*"]),
            "warmer": build_variable(-2, 2, offset=["Schedule:Compact", "Set Point"]),
        },
        {"power": POWER, "heat": HEAT},
        {"electricity": "power / 3.6e6", "gas": "heat / 0.85 / 3.6e6"},
        "hourly",
        noise=0.1,
    ),
    "office, hourly, several basins": Calibration(
        make_energyplus_writer("office/office.idf", SPRING),
        {
            "north": build_variable(0, 360, set=["Building", "Office", "North Axis"]),
            "overhang": build_variable(0.05, 1.5, set=["Shading:Overhang", "Overhang", "Depth"]),
            **{name: OFFICE_UNKNOWNS[name] for name in ("shgc", "leaks", "equipment")},
        },
        OFFICE_METERS,
        {"electricity": "(power + cool / 3) / 3.6e6", "gas": "heat / 0.9 / 3.6e6"},
        "hourly",
        noise=0.1,
    ),
    "office, monthly, several basins": Calibration(
        make_energyplus_writer("office/office.idf", YEAR),
        {
            "north": build_variable(0, 360, set=["Building", "Office", "North Axis"]),
            **{name: OFFICE_UNKNOWNS[name] for name in ("shgc", "leaks", "equipment")},
        },
        OFFICE_METERS,
        {"electricity": "monthly(power + cool / 3) / 3.6e6", "gas": "monthly(heat / 0.9) / 3.6e6"},
        "monthly",
        noise=0.01,
    ),
    "solar mock, hourly": Calibration(
        write_solar_deck,
        {
            "optical": build_variable(0.5, 0.85, set="Optical"),
            "losses": build_variable(6, 25, set="Losses"),
            "volume": build_variable(15, 90, set="Volume"),
            "azimuth": build_variable(-60, 60, set="Azimuth"),
            "draw": build_variable(30000, 70000, set="DailyDraw"),
        },
        SOLAR_OUTPUTS,
        {"delivered": "m_hw * 4.186 * (T_hw_o - T_cw)", "temperature": "T_hw_o"},
        "hourly",
        noise=0.05,
        mock=True,
    ),
}

RETROFITS = {
    "office": Retrofit(
        make_energyplus_writer("office/office.idf", TWO_WEEKS),
        {
            "variables": {
                "wall": build_variable(0, 0.24, step=0.03, baseline=0),
                "roof": build_variable(0, 0.24, step=0.03, baseline=0),
                "shade": build_variable(0.2, 1.4, step=0.3, baseline=0.2, set=["Shading:Overhang", "*", "Depth"]),
                "sealing": build_variable(0.3, 1, step=0.1, baseline=1, scale=["ZoneInfiltration:DesignFlowRate", "*"]),
                "lighting": build_variable(0.4, 1, step=0.15, baseline=1, scale=["Lights", "*"]),
                "plugs": build_variable(0.7, 1, step=0.1, baseline=1, scale=["ElectricEquipment", "*"]),
                "glass": {
                    "baseline": "existing",
                    "choices": {
                        "existing": {"price": 0},
                        "low_e": {"u": 1.6, "shgc": 0.6, "price": 95},
                        "tinted": {"u": 2.4, "shgc": 0.35, "price": 70},
                        "selective": {"u": 1.3, "shgc": 0.33, "price": 135},
                        "triple": {"u": 0.8, "shgc": 0.5, "price": 165},
                        "vacuum": {"u": 0.5, "shgc": 0.45, "price": 300},
                    },
                },
                "boiler": {
                    "baseline": "old",
                    "choices": {
                        "old": {"efficiency": 0.75, "price": 0},
                        "new": {"efficiency": 0.86, "price": 900},
                        "condensing": {"efficiency": 0.96, "price": 1900},
                    },
                },
            },
            "measures": [
                {"kind": "glazing", "name": "windows", "when": "glass != 'existing'"}
                | {"u": "glass.u", "shgc": "glass.shgc"},
                {"kind": "insulation", "name": "walls", "surfaces": "walls"}
                | {"thickness": "wall", "conductivity": 0.035},
                {"kind": "insulation", "name": "roofs", "surfaces": "roofs"}
                | {"thickness": "roof", "conductivity": 0.035},
            ],
            "outputs": OFFICE_METERS,
            "metrics": {
                "electricity": "26 * sum(power + cool / 3) / 3.6e6",
                "gas": "26 * sum(heat) / boiler.efficiency / 3.6e6",
                "energy": "electricity + gas",
                "first_cost": "(6 + 110 * wall) * walls.area + (3 + 70 * roof) * roofs.area + 350 * shade"
                " + glass.price * windows.area + 900 * (1 / sealing - 1) + 3200 * (1 - lighting)^2"
                " + 26000 * (1 - plugs)^2 + boiler.price",
                "life_cycle": "first_cost + present_worth(25, 0.03) * (0.2 * electricity + 0.11 * gas)",
            },
        },
    ),
    "school": Retrofit(
        make_energyplus_writer("retrofit/school.idf", ["1, 16, , 1, 22", "4, 10, , 4, 16"]),
        {
            "variables": {
                "south": build_variable(0.2, 0.5, step=0.05, baseline=0.5),
                "wall": build_variable(0, 0.3, step=0.02, baseline=0),
                "loft": build_variable(0, 0.4, step=0.05, baseline=0),
                "sealing": build_variable(
                    0.4, 1, step=0.1, baseline=1, scale=["ZoneInfiltration:DesignFlowRate", "Draughts"]
                ),
                "lighting": build_variable(0.4, 1, step=0.1, baseline=1, scale=["Lights", "*"]),
                "glass": {
                    "baseline": "single",
                    "choices": {
                        "single": {"price": 0},
                        "secondary": {"u": 2.9, "shgc": 0.72, "price": 170},
                        "double": {"u": 1.6, "shgc": 0.6, "price": 290},
                        "solar_control": {"u": 1.4, "shgc": 0.3, "price": 340},
                        "triple": {"u": 0.8, "shgc": 0.5, "price": 420},
                    },
                },
            },
            "measures": [
                {"kind": "window_ratio", "name": "front", "when": "south < 0.5"}
                | {"ratio": "south", "facing": "south"},
                {"kind": "glazing", "name": "windows", "when": "glass != 'single'"}
                | {"u": "glass.u", "shgc": "glass.shgc"},
                {"kind": "insulation", "name": "walls", "surfaces": "walls"}
                | {"thickness": "wall", "conductivity": 0.035},
                {"kind": "insulation", "name": "attic", "surfaces": "attic floors"}
                | {"thickness": "loft", "conductivity": 0.04},
            ],
            "outputs": {"power": POWER, "heat": HEAT},
            "metrics": {
                "electricity": "26 * sum(power) / 3.6e6",
                "gas": "20 * sum(heat) / 0.85 / 3.6e6",
                "energy": "electricity + gas",
                "first_cost": "(50 + 300 * wall) * walls.area + (8 + 80 * loft) * attic.area"
                " + 40 * front.area + glass.price * windows.area"
                " + 9000 * (1 / sealing - 1) + 50000 * (1 - lighting)^2",
                "life_cycle": "first_cost + present_worth(30, 0.03) * (0.18 * electricity + 0.09 * gas)",
            },
        },
    ),
    "solar mock": Retrofit(
        write_solar_deck,
        {
            "variables": {
                "area": build_variable(300, 1500, step=100, baseline=800, set="Area"),
                "tilt": build_variable(10, 60, step=10, baseline=20, set="Tilt"),
                "volume": build_variable(20, 120, step=10, baseline=40, set="Volume"),
                "flow": build_variable(5000, 50000, step=5000, baseline=45000, set="Flow"),
                "collector": {
                    "baseline": "flat",
                    "choices": {
                        "unglazed": {"optical": 0.85, "losses": 50, "price": 110},
                        "cheap": {"optical": 0.66, "losses": 22, "price": 190},
                        "flat": {"optical": 0.7, "losses": 14.4, "price": 240},
                        "selective": {"optical": 0.78, "losses": 12, "price": 300},
                        "tubes": {"optical": 0.62, "losses": 4.5, "price": 330},
                    },
                },
            },
            "parameters": {
                "optical": {"value": "collector.optical", "set": "Optical"},
                "losses": {"value": "collector.losses", "set": "Losses"},
            },
            "outputs": SOLAR_OUTPUTS,
            "metrics": {
                "heater": "13 * sum(max(m_hw * 4.186 * (60 - T_hw_o), 0))",
                "energy": "heater + 13 * sum(pump) / 3.6e6",
                "first_cost": "collector.price * area + 2500 * volume^0.8 + 0.4 * flow",
                "life_cycle": "first_cost + present_worth(20, 0.04) * 0.12 * energy",
            },
        },
        mock=True,
    ),
}
