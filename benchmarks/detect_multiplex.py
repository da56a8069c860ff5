"""OpenMS FeatureFinderMultiplex, label-free: SPECTRA.mzML OUT.featureXML WIDTH_S CUTOFF.

Run by the Python of the pyopenms environment.
"""

import sys

import pyopenms


def main(spectra: str, output: str, width_s: str, cutoff: str) -> None:
    file, experiment = pyopenms.MzMLFile(), pyopenms.MSExperiment()
    options = file.getOptions()
    options.setMSLevels([1])
    file.setOptions(options)
    file.load(spectra, experiment)
    finder = pyopenms.FeatureFinderMultiplexAlgorithm()
    params = finder.getDefaults()
    settings = {
        "labels": "[]",
        "charge": "1:6",
        "isotopes_per_peptide": "2:6",
        "mz_tolerance": 10.0,
        "rt_typical": float(width_s),
        "intensity_cutoff": float(cutoff),
        "spectrum_type": "centroid",
    }
    for name, value in settings.items():
        params.setValue(f"algorithm:{name}", value)
    finder.setParameters(params)
    finder.run(experiment, False)
    features = finder.getFeatureMap()
    features.setUniqueIds()
    pyopenms.FeatureXMLFile().store(output, features)


if __name__ == "__main__":
    main(*sys.argv[1:])
