"""The fields that EnergyPlus reads conditionally, depending on another field of the same object.

The IDD states this only in prose, so it is tabulated here. Classes, field names and keywords are lower-case regular
expressions, and field names are normalised by `normalize_name`: without spaces or punctuation.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

from rea_sim.simulators.energyplus.edits.targets import find_matching_fields
from rea_sim.simulators.energyplus.model.document import Field, ModelEditor, ModelObject
from rea_sim.simulators.energyplus.model.idd import ClassSchema, FieldSchema, normalize_name


@dataclass(frozen=True)
class Switch:
    """A field, such as a calculation method, that decides whether others of its object are read."""

    classes: str
    field: str
    enabling_values: Mapping[str, str]  # by field, the values of the switch with which that field is read


_ANY_OUTDOOR_AIR = "sum|maximum|indoorairquality.*|proportional.*"
_AUTOSIZED = "autosize|autocalculate"

SWITCHES = [
    Switch(
        "people",
        "numberofpeoplecalculationmethod",
        {"numberofpeople": "people", "peopleper.*area": "people/area", ".*areaperperson": "area/person"},
    ),
    Switch(
        "lights|(electric|gas|hotwater|steam|other)equipment",
        "designlevelcalculationmethod",
        {
            "(lighting|design)level": "(lighting|equipment)level",
            "(watts|power)per.*area": "(watts|power)/area",
            "(watts|power)perperson": "(watts|power)/person",
        },
    ),
    Switch(
        "electricequipment:ite:aircooled",
        "designpowerinputcalculationmethod",
        {"wattsperunit|numberofunits": "watts/unit", "wattsper.*area": "watts/area"},
    ),
    Switch(
        "zone(infiltration|ventilation):designflowrate|zone(cross)?mixing",
        "designflowratecalculationmethod",
        {
            "designflowrate": "flow/zone",
            "flow(rate)?per(zone)?floorarea": "flow/area",
            "flow(rate)?perexteriorsurfacearea": "flow/exterior(wall)?area",
            "flowrateperperson": "flow/person",
            "airchangesperhour": "airchanges/hour",
        },
    ),
    Switch(
        "designspecification:outdoorair|hvactemplate:zone:.*",
        "outdoorairmethod",
        {
            "outdoorairflow(rate)?perperson": f"flow/person|{_ANY_OUTDOOR_AIR}",
            "outdoorairflow(rate)?perzonefloorarea": f"flow/area|{_ANY_OUTDOOR_AIR}",
            "outdoorairflow(rate)?perzone": f"flow/zone|{_ANY_OUTDOOR_AIR}",
            "outdoorairflowairchangesperhour": f"airchanges/hour|{_ANY_OUTDOOR_AIR}",
        },
    ),
    Switch("zoneventilation:designflowrate", "ventilationtype", {"fan.*": "intake|exhaust|balanced"}),
    Switch("lights", "returnairfractioncalculated.*", {"returnairfractionfunction.*": "yes"}),
    Switch(
        "coil:cooling:dx:(singlespeed|twospeed|variablespeed)",
        "condensertype",
        {".*evaporative(condenser|precooling).*": "evaporativelycooled"},
    ),
    Switch("construction:airboundary", "airexchangemethod", {"simplemixing.*": "simplemixing"}),
    Switch(
        "windowmaterial:glazing",
        "opticaldatatype",
        {".*(solar|visible).*atnormalincidence": "spectralaverage|bsdf"},
    ),
    Switch("windowshadingcontrol", "shadingcontrolisscheduled", {"schedulename": "yes"}),
    Switch("windowmaterial:gas", "gastype", {".*coefficient[abc]|molecularweight|.*heatratio": "custom"}),
    Switch(
        "windowshadingcontrol|windowproperty:shadingcontrol",
        "shadingcontroltype",
        {"setpoint": "(?!(alwayson|alwaysoff|onifscheduleallows|onifhighglare)$).*"},
    ),
    Switch(
        "daylighting:controls",
        "lightingcontroltype",
        {"minimum.*dimmingcontrol": "continuous.*", "numberofsteppedcontrolsteps": "stepped"},
    ),
    Switch(
        "surfaceproperty:exposedfoundationperimeter",
        "exposedperimetercalculationmethod",
        {
            "totalexposedperimeter": "totalexposedperimeter",
            "exposedperimeterfraction": "exposedperimeterfraction",
        },
    ),
    Switch(
        "site:watermainstemperature",
        "calculationmethod",
        {"temperatureschedulename": "schedule", "annualaverage.*|maximumdifference.*": "correlation"},
    ),
    Switch(
        "shadowcalculation",
        "shadingcalculationupdatefrequencymethod",
        {"shadingcalculationupdatefrequency": "periodic"},
    ),
    Switch(
        ".*:idealloadsairsystem",
        "heatrecoverytype",
        {"sensibleheatrecovery.*": "sensible|enthalpy", "latentheatrecovery.*": "enthalpy"},
    ),
    Switch(
        ".*:idealloadsairsystem",
        "dehumidificationcontroltype",
        {"coolingsensibleheatratio": "constantsensibleheatratio"},
    ),
    Switch("controller:outdoorair", "economizercontroltype", {"economizerm.*limit.*": "(?!noeconomizer).*"}),
    Switch(
        "airterminal:singleduct:vav:(no)?reheat|hvactemplate:zone:vav",
        "zoneminimumairflowinputmethod",
        {"fixedminimumairflowrate": "fixedflowrate|scheduled", "constantminimum.*": "constant|scheduled"},
    ),
    Switch(
        "fan:variablevolume",
        "fanpowerminimumflowrateinputmethod",
        {"fanpowerminimumflowfraction": "fraction", "fanpowerminimumairflowrate": "fixedflowrate"},
    ),
    Switch(
        "fan:systemmodel",
        "designelectricpowerconsumption",
        {"electricpowerperunitflowrate.*|fantotalefficiency": _AUTOSIZED},
    ),
    Switch(
        "fan:systemmodel",
        "designpowersizingmethod",
        {
            "electricpowerperunitflowrate": "powerperflow",
            "electricpowerperunitflowrateperunitpressure": "powerperflowperpressure",
            "fantotalefficiency": "totalefficiencyandpressure",
        },
    ),
    Switch(
        "(headered)?pumps?:.*",
        "designpowerconsumption",
        {"design(electric|shaft)powerperunitflowrate.*|designpumphead": _AUTOSIZED},
    ),
    Switch(
        "(headered)?pumps?:.*",
        "designpowersizingmethod",
        {
            "designelectricpowerperunitflowrate": "powerperflow",
            "designshaftpowerperunitflowrate.*|designpumphead": "powerperflowperpressure",
        },
    ),
    Switch(
        "coil:heating:water",
        "performanceinputmethod",
        {"ufactortimesareavalue": "ufactor.*", "ratedcapacity": "nominalcapacity"},
    ),
    Switch(
        "coolingtower:(single|two)speed|(evaporative)?fluidcooler:.*",
        "performanceinputmethod",
        {"(design|(high|low)fanspeed)(airflowrate)?ufactortimesareavalue": "ufactor.*"},
    ),
    Switch(
        "coolingtower:(single|two)speed|fluidcooler:.*",
        "performanceinputmethod",
        {"((high|low)speed)?nominalcapacity": "nominalcapacity"},
    ),
    Switch("waterheater:(mixed|stratified)", "usesideinletnodename", {"peakuseflowrate": ""}),
    Switch("waterheater:mixed", "heatercontroltype", {"heaterminimumcapacity": "modulate"}),
    Switch("generator:pvwatts", "arraygeometrytype", {"(tilt|azimuth)angle": "tiltazimuth"}),
    Switch("photovoltaicperformance:simple", "conversionefficiencyinputmode", {"valueforcell.*": "fixed"}),
    Switch(
        "electricloadcenter:transformer",
        "performanceinputmethod",
        {"rated(no)?loadloss": "ratedlosses", "nameplateefficiency": "nominalefficiency"},
    ),
    Switch(
        "electricloadcenter:storage:converter",
        "powerconversionefficiencymethod",
        {"simplefixedefficiency": "simplefixed"},
    ),
    Switch(
        "faultmodel:fouling:coil",
        "foulinginputmethod",
        {"uafouled": "fouleduarated", ".*sidefoulingfactor": "foulingfactor"},
    ),
]


def _build_mode_switches(mode: str) -> list[Switch]:
    return [
        Switch(
            ".*:idealloadsairsystem",
            f"{mode}limit",
            {f"maximum{mode}airflowrate": "limitflowrate.*", f"maximum.*{mode}capacity": "limit.*capacity"},
        ),
        Switch(
            "sizing:zone|hvactemplate:zone:.*",
            f"zone{mode}designsupplyairtemperatureinputmethod",
            {
                f"zone{mode}designsupplyairtemperature": "supplyairtemperature",
                f"zone{mode}designsupplyairtemperaturedifference": "temperaturedifference",
            },
        ),
        Switch("sizing:zone", f"{mode}designairflowmethod", {f"{mode}designairflowrate": "flow/zone"}),
        Switch(
            "sizing:system|designspecification:zonehvac:sizing|zonehvac:.*",
            f"{mode}designcapacitymethod",
            {
                f"{mode}designcapacity": f"{mode}designcapacity",
                f"{mode}designcapacityperfloorarea": "capacityperfloorarea",
                f"fractionofautosized{mode}designcapacity": "fractionofautosized.*",
            },
        ),
        Switch(
            "sizing:system|designspecification:zonehvac:sizing|airloophvac:unitarysystem",
            f"{mode}supplyairflowratemethod",
            {
                f"{mode}supplyairflowrate": "flow/system|supplyairflowrate|none|",
                f"{mode}supplyairflowrateper(unit)?floorarea": "flowperfloorarea",
                f"{mode}fractionofautosized.*": "fractionofautosized.*",
                f"{mode}supplyairflowrateperunit.*capacity": "flowper.*capacity",
            },
        ),
    ]


SWITCHES += _build_mode_switches("heating") + _build_mode_switches("cooling")

# A constant is read only if the schedule field that overrides it is blank.
SWITCHES += [
    Switch("hvactemplate:thermostat", f"{mode}setpointschedulename", {f"constant{mode}setpoint": ""})
    for mode in ("heating", "cooling")
]
SWITCHES += [
    Switch(
        "zoneventilation:.*|zone(cross)?mixing",
        f"{limit}temperatureschedulename",
        {f"{limit}temperature": ""},
    )
    for limit in ("minimumindoor", "maximumindoor", "minimumoutdoor", "maximumoutdoor", "delta")
]


@dataclass(frozen=True)
class SwitchState:
    """The value of a switch in one object, and whether it enables a given field."""

    switch: FieldSchema
    value: str  # the switch's, or its default
    enables_field: bool


def get_switch_states(
    editor: ModelEditor, entry: ModelObject, field: Field, rules: ClassSchema | None
) -> list[SwitchState]:
    """Return the state of each switch that controls ``field``; empty if the field is always read."""
    settings = []
    for pattern, values in _find_switches(entry.kind.lower().removesuffix(":definition"), normalize_name(field.name)):
        for switch in find_matching_fields(entry, pattern, rules)[:1]:
            value = editor.get_field(entry, switch.field) or switch.default
            settings.append(SwitchState(switch, value, bool(re.fullmatch(values, value.lower()))))
    return settings


@cache
def _find_switches(kind: str, field: str) -> list[tuple[str, str]]:
    return [
        (switch.field, values)
        for switch in SWITCHES
        if re.fullmatch(switch.classes, kind)
        for pattern, values in switch.enabling_values.items()
        if re.fullmatch(pattern, field)
    ]
