"""What is taken out of an OpenDSS script. All the rest reaches the engine as it was written."""

import re


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


FAULT_LIMIT = 50
BUILT_IN_AMPS = 400.0  # what OpenDSS gives a line that states no rating
# OpenDSS's own check for a repeated name is not linear in time.
TRUST_NAMES = "Set AllowDuplicates=yes"
NEW_CIRCUIT = re.compile(r"new\W+(?:object=)?circuit\.", re.IGNORECASE)

# Commands that write files, open windows or connections, or start programs and threads.
OUTPUT_COMMANDS = _words("""
    _showcontrolqueue abort about alignfile clone closedi comhelp comparecases connect
    cvrtloadshapes di_plot disconnect doscmd dump export exportoverloads exportvviolations fileedit
    formedit help newactor panel plot save show top vdiff visualize wait yearlycurves
""")
# Commands that only report or label. They may need a solve that was skipped, or an absent file.
REPORTING_COMMANDS = _words("""
    // addbusmarker allpceatbus allpdeatbus calcincmatrix calcincmatrix_o calclaplacian cktlosses
    classes clearbusmarkers currents get giscoords interpolate losses next nodediff nodelist
    obfuscate phaselosses powers pstcalc puvoltages quit refine_buslevels relcalc rotate
    seqcurrents seqpowers seqvoltages summary totalpowers totals userclasses uuids variable
    varnames varvalues voltages ysc zsc zsc012 zsc10 zscrefresh
""")
# Steps of a solution, which are skipped with the rest of a time series.
STEPPING_COMMANDS = _words("""
    _docontrolactions _initsnap _samplecontrols _solvedirect _solvenocontrol _solvepflow cleanup
    finishtimestep sample solve updatestorage
""")
CONTROLLING_COMMANDS = STEPPING_COMMANDS | {"allocateloads", "capacity"}
_SOLVING_COMMANDS = CONTROLLING_COMMANDS | _words(
    "calcvoltagebases reconductor reduce remove reset"
)
RESET = "Set mode=snapshot"  # returns switches and capacitors to their normal state
# Commands that change the circuit in a way that cannot be followed.
REFUSED_COMMANDS = {
    "distribute": "Run it in OpenDSS, and redirect to the script that it writes.",
    "makeposseq": "Remove it: chargers are placed on the full three-phase model.",
    "rephase": "Run it in OpenDSS, and redirect to the script that it writes.",
}

# Options that write files, start programs or threads, or concern only plots and time series.
SKIPPED_OPTIONS = _words("""
    activeactor actorprogress bus capmarkercode capmarkersize casename concatenatereports cpu
    daisysize defaultdaily defaultyearly demandinterval diverbose dssvisualizationtool editor
    fusemarkercode fusemarkersize ldcurve log markcapacitors markercode markfuses markpvsystems
    markreclosers markregulators markrelays markstorage markswitches marktransformers nodewidth
    overloadreport parallel pvmarkercode pvmarkersize querylog reclosermarkercode
    reclosermarkersize recorder registryupdate regmarkercode regmarkersize relaymarkercode
    relaymarkersize showexport showreports storemarkercode storemarkersize switchmarkercode
    tracecontrol transmarkercode transmarkersize voltexceptionreport
""")
# Options of EPRI's own builds, which this engine lacks. They concern windows and maps.
FOREIGN_OPTIONS = _words("allowforms allowprogressbar giscolor giscoords gisthickness")
# Properties as scripts for earlier versions of OpenDSS name them.
RENAMED_PROPERTIES = {
    "pvsystem": {"pctpmpp": "%pmpp", "kvarlimit": "kvarmax"},
    "invcontrol": {"vv_refreactivepower": "refreactivepower"},
}
RENAMED_VALUES = {"varaval_watts": "varaval", "varmax_vars": "varmax", "varmax_watts": "varmax"}

UNSUPPORTED_CLASSES = _words("gicline gicsource gictransformer indmach012 upfc vccs vsconverter")
# An overload is to be reported against the limits, not cleared by a trip.
PROTECTION_CLASSES = ("fuse", "recloser", "relay")
INJECTOR_CLASSES = ("generator", "pvsystem", "storage")
POWER_CLASSES = ("load", *INJECTOR_CLASSES)
TIME_SERIES_CLASSES = _words("loadshape priceshape tshape")
# An edit of one of these leaves it the active object, so there is no need to ask OpenDSS.
PLAIN_CLASSES = TIME_SERIES_CLASSES | _words("line linecode linegeometry load transformer")

LIBRARY_PROPERTIES = _words("dynadll shaftmodel usermodel")
FILE_PROPERTIES = _words("csvfile dblfile pqcsvfile sngfile")
DROPPED_PROPERTIES = _words("debugtrace dynadata memorymapping shaftdata userdata")
# A control whose winding or terminal is below 1 reads stray memory, and may not crash.
COUNTING_PROPERTIES = _words("monitoredterm switchedterm tapwinding terminal winding")
# Their `action` saves a file, unless it normalises a shape.
SAVING_CLASSES = TIME_SERIES_CLASSES | {"energymeter"}


def solves(command: str) -> bool:
    """Whether a command of a script that has been read needs a whole circuit."""
    return command.partition(" ")[0].lower() in _SOLVING_COMMANDS or command == RESET
