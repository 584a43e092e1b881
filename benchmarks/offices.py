"""Studies of Wetter and Wright's (2004) two offices, whose models are kept beside the checkout.

``python -m benchmarks.offices`` simulates the start points and compares them with their known values.
"""

import json
import sys
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
MODELS = CHECKOUT.parent / "shared" / "energyplus" / "offices"
CHICAGO = CHECKOUT / "weather" / "USA_IL_Chicago-OHare.Intl.AP.725300_TMY3.epw"
START_ENERGY = {"simple": 174.324, "detailed": 206.240}  # kWh/m2

# name: (lower, upper). The start point is the middle.
BOUNDS = {
    "simple": {"azimuth": (-180, 180), "w_we_win": (0.1, 5.9), "w_ea_win": (0.1, 5.9), "tau": (0.2, 0.8)},
    "detailed": {
        "wn": (1.224, 5.832),
        "ww": (7.344, 25.668),
        "we": (7.344, 25.668),
        "ws": (1.224, 5.832),
        **dict.fromkeys(["ow", "oe", "os"], (0.05, 1.05)),
        **dict.fromkeys(["shaWes", "shaEas", "shaSou"], (100, 600)),
        **dict.fromkeys(["TZonCooNigSum", "TZonCooNigWin"], (20, 25)),
        "CooDesSupTem": (12, 18),
    },
}
_LIGHTS = "Zone Lights Electricity Energy"
_OUTPUTS = {
    "simple": {
        "heating": ("Zone Ideal Loads Supply Air Sensible Heating Energy", "ZONE1AIR"),
        "cooling": ("Zone Ideal Loads Supply Air Sensible Cooling Energy", "ZONE1AIR"),
        "lights": (_LIGHTS, "ZONE ONE"),
    },
    "detailed": {
        "gas": ("Heating Coil NaturalGas Energy", "*"),
        "cooling": ("Cooling Coil Electricity Energy", "MAIN COOLING COIL 1"),
        "fans": ("Fan Electricity Energy", "*"),
        "fivefold_lights": (_LIGHTS, ["ZONE NORTH", "ZONE SOUTH"]),
        "lights": (_LIGHTS, ["ZONE WEST", "ZONE EAST", "ZONE INTERIOR"]),
    },
}
_PRIMARY_ENERGY = {
    "simple": "sum(heating / 0.44 + cooling / 0.77 + 3 * lights) / (96 * 3.6e6)",
    "detailed": "sum(gas + 3 * (cooling + fans + 5 * fivefold_lights + lights)) / (1104 * 3.6e6)",
}


def _build_geometry():
    """Return the vertices of the detailed office's windows and overhangs."""
    lines = []
    for side, centre in (("Nor", 3), ("Wes", 12), ("Eas", 12), ("Sou", 3)):
        half, depth = f"w{side[0].lower()} / 2", f"o{side[0].lower()}"
        lines += [
            f'x0Win{side} = "{centre} - {half}"',
            f'x1Win{side} = "{centre} + {half}"',
            f"y0Win{side} = 0.6",
            f'x0Ove{side} = "{centre} - {half} - 0.5"',
            f'x1Ove{side} = "{centre} + {half} + 0.5"',
        ]
        if side != "Nor":
            lines.append(f'yOve{side} = "8 + {depth}"')
    return lines


def write_study(name: str, directory: Path) -> Path:
    """Write the study of the "simple" or the "detailed" office, which minimises ``energy``."""
    lines = [
        "[simulator]",
        'kind = "energyplus"',
        f"model = {json.dumps(str(MODELS / f'office_{name}.idf'), ensure_ascii=False)}",
        f"weather = {json.dumps(str(CHICAGO), ensure_ascii=False)}",
        "timeout = 600",
        "[variables]",
        *(
            f"{variable} = {{ min = {low}, max = {high}, baseline = {round((low + high) / 2, 9)} }}"
            for variable, (low, high) in BOUNDS[name].items()
        ),
        "[parameters]",
        *(_build_geometry() if name == "detailed" else []),
        "[outputs]",
        *(
            f'{output} = {{ variable = "{variable}", key = {json.dumps(key)}, frequency = "runperiod" }}'
            for output, (variable, key) in _OUTPUTS[name].items()
        ),
        "[metrics]",
        f'energy = {{ formula = "{_PRIMARY_ENERGY[name]}", unit = "kWh/m2" }}',
        "[optimize]",
        'minimize = "energy"',
        f"budget = {10 * len(BOUNDS[name])}",
    ]
    path = Path(directory) / f"office_{name}.toml"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return path


def main():
    import rea_sim

    if not MODELS.is_dir():
        sys.exit(f"The office models are not in {MODELS}.")
    missed = False
    with tempfile.TemporaryDirectory() as directory:
        for name, expected in START_ENERGY.items():
            energy = rea_sim.Study.load(write_study(name, Path(directory))).evaluate({}).metrics["energy"]
            print(f"{name}: {energy:.3f} kWh/m2, known to be {expected:.3f}")
            missed |= abs(energy - expected) > 0.001
    sys.exit(missed)


if __name__ == "__main__":
    main()
