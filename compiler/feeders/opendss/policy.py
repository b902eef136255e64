"""Which parts of an OpenDSS script reach the engine. Whatever is not named here does not."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# Commands that change the circuit and touch no file.
PASSED_COMMANDS = _words("""
    calcvoltagebases close disable enable makebuslist open reconductor reduce
    remove reprocessbuses setkvbase setloadandgenkv
""")
SOLVING_COMMANDS = _words("allocateloads calcvoltagebases reconductor reduce remove solve")
RESET = "Set mode=snapshot"  # returns switches and capacitors to their normal state
# Commands that change the circuit in a way that cannot be followed. All the rest only report.
REFUSED_COMMANDS = {
    "distribute": "Run it in OpenDSS, and redirect to the script that it writes.",
    "makeposseq": "Remove it: chargers are placed on the full three-phase model.",
    "rephase": "Run it in OpenDSS, and redirect to the script that it writes.",
}

# Options that bear on one snapshot. The rest concern time series, plots, logs or the editor.
PASSED_OPTIONS = _words("""
    %growth allocationfactors basefrequency cfactors controlmode defaultbasefrequency earthmodel
    frequency genmult keeplist keepload loadmult longlinecorrection maxcontroliter maxiterations
    numallociterations pricesignal reduceoption tolerance voltagebases year zmag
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

LIBRARY_PROPERTIES = _words("dynadll shaftmodel usermodel")
FILE_PROPERTIES = _words("csvfile dblfile pqcsvfile sngfile")
DROPPED_PROPERTIES = _words("debugtrace dynadata memorymapping shaftdata userdata")
# OpenDSS crashes on a control whose winding or terminal is below 1.
COUNTING_PROPERTIES = _words("monitoredterm switchedterm tapwinding terminal winding")
# Their `action` saves a file, unless it normalises a shape.
SAVING_CLASSES = TIME_SERIES_CLASSES | {"energymeter"}
