//! Files that planning systems and other programs wrote. They are not part of the project, so these tests are
//! ignored unless asked for: `LOWBEAM_DATA=FOLDER cargo test --release -- --include-ignored`.

use super::*;
use crate::formats::{Calibration, CtOptions, dicom, read_ct, read_volume};

fn clinical() -> PathBuf {
    PathBuf::from(std::env::var_os("LOWBEAM_DATA").expect("LOWBEAM_DATA names the folder that holds clinical/"))
        .join("clinical")
}

fn fields(plan: &Path, model: &Path) -> (Vec<Field>, Vec<String>) {
    let (model, mut warnings) = (BeamModel::read(model).unwrap(), Vec::new());
    (read_plan(plan, &mut warnings).unwrap().fields(&model, &Delivery::default(), &mut warnings).unwrap(), warnings)
}

#[test]
#[ignore = "needs the outside data in LOWBEAM_DATA"]
fn the_head_has_the_density_that_mcsquare_saw() {
    let folder = clinical();
    let warnings = &mut Vec::new();
    let ct = read_ct(&folder.join("head/dicom"), &CtOptions::default(), warnings).unwrap();
    assert_eq!((ct.grid.shape, ct.grid.spacing_mm), ([512, 512, 177], [0.5859375, 0.5859375, 1.5]));
    let set = dicom::find_structures(&folder.join("head/dicom"), None, ct.identity.as_ref(), warnings).unwrap();
    let structures = dicom::read_structures(&set.unwrap(), None, ct.identity.as_ref(), warnings).unwrap();
    assert!(structures[0].name == "BODY" && structures[0].contours.len() == 177);

    let calibration = Calibration::read(&folder.join("head/mcsquare/HU_Density_Conversion.txt")).unwrap();
    let reference = read_volume(&folder.join("head/mcsquare/head-plan.density.mha")).unwrap();
    let density = ct.into_medium(&calibration, &[], warnings).unwrap().density_on(&reference.grid);
    let error: f64 = density.iter().zip(&reference.values).map(|(a, b)| f64::from((a - b).abs())).sum();
    // A shift of one voxel makes this 0.012 or more.
    assert!(error / (density.len() as f64) < 0.002 && warnings.is_empty(), "{error} {warnings:?}");
}

#[test]
#[ignore = "needs the outside data in LOWBEAM_DATA"]
fn the_head_plan_has_the_protons_that_mcsquare_delivered() {
    let folder = clinical();
    let [library, csv] = ["dcpt-v2.bdl.txt", "DCPT_beam_model__v2.csv"]
        .map(|model| fields(&folder.join("head/dicom"), &folder.join("beam-models").join(model)).0);
    let expected =
        [(659, 18_867_070_488.0, 275.531), (624, 18_296_655_278.0, 293.617), (624, 14_912_758_595.0, 252.235)];
    assert_eq!(library.len(), 3);
    for (field, (spots, protons, distance_mm)) in library.iter().zip(expected) {
        assert_eq!((field.spots.len(), field.source_distance_mm), (spots, [2000.0, 2560.0]));
        assert_near(&[field.spots.iter().map(|spot| spot.protons).sum::<f64>() / protons], &[1.0], 1e-5);
        let slab = field.slabs[0];
        assert_near(&[slab.thickness_mm, slab.start_mm + slab.thickness_mm], &[49.6, -distance_mm], 0.2);
    }
    // The two files describe one machine, in different units and orders.
    let numbers = |spot: &crate::model::Spot| {
        let [x, y] = spot.profile[0].optics;
        [spot.energy_mev, spot.energy_sigma_mev, x.sigma_mm, y.sigma_mm, x.correlation, y.correlation]
    };
    library[0].spots.iter().zip(&csv[0].spots).for_each(|(a, b)| assert_near(&numbers(a), &numbers(b), 0.01));
}

#[test]
#[ignore = "needs the outside data in LOWBEAM_DATA"]
fn the_slab_plans_and_the_planning_systems_dose_are_read() {
    let folder = clinical();
    let (open, warnings) = fields(&folder.join("slab/plan01"), &folder.join("beam-models/DCPT_beam_model__v2.csv"));
    assert!(open[0].slabs.is_empty() && warnings.is_empty());
    // Its lowest layer is just below what this other machine delivers.
    let other = BeamModel::read(&folder.join("beam-models/BDL_default_DN_RangeShifter.txt")).unwrap();
    assert_eq!(other.spot(100.0).unwrap().profile.iter().map(|part| part.weight).collect::<Vec<_>>(), [0.948, 0.052]);
    let plan = read_plan(&folder.join("slab/plan01"), &mut Vec::new()).unwrap();
    assert_refused(plan.fields(&other, &Delivery::default(), &mut Vec::new()), "99.919 MeV is outside");
    let (shifted, warnings) = fields(&folder.join("slab/plan06"), &folder.join("beam-models/DCPT_beam_model__v5.csv"));
    assert_near(&[shifted[0].slabs[0].thickness_mm, shifted[0].nozzle_mm.unwrap()], &[30.0, -600.0], 0.3);
    assert!(warnings[0].contains("\"RS_3CM\" is not given"));

    let dose = dicom::read_dose(&folder.join("slab/plan06/raystation-dose.dcm")).unwrap();
    assert!(dose.effective && dose.volume.grid.shape == [127, 89, 127]);
    // The isocentre, where 2.2 Gy is prescribed.
    assert_near(&[dose.volume.values[dose.volume.grid.index([63, 22, 62])].into()], &[2.2], 0.05);
}

#[test]
#[ignore = "needs the outside data in LOWBEAM_DATA"]
fn the_odd_samples_are_read_or_refused_with_their_cause() {
    let folder = clinical();
    let (sample, warnings) = (|name: &str| folder.join("samples").join(name), &mut Vec::new());
    let [big_endian, run_length] =
        ["pydicom-rtdose_expb.dcm", "pydicom-rtdose_rle.dcm"].map(|name| dicom::read_dose(&sample(name)).unwrap());
    assert_eq!(big_endian.volume, run_length.volume);
    assert!(!big_endian.in_gray && big_endian.volume.values[0] == 1.249);
    assert_near(&big_endian.volume.grid.spacing_mm, &[10.0, 10.0, 5.0], 1e-9);

    let structures = dicom::read_structures(&sample("pydicom-rtstruct.dcm"), None, None, warnings).unwrap();
    assert_eq!((structures.len(), structures[0].contours.len(), structures[0].colour), (1, 3, [220, 160, 120]));
    assert_refused(read_plan(&sample("pydicom-rtplan.dcm"), warnings), "\"PHOTON\"; only protons");
    for archive in ["DICOM_Box.zip", "synthetic_lung.tar.bz2"] {
        assert_refused(read_ct(&sample(archive), &CtOptions::default(), warnings), "unpack it");
    }

    let unpacked = tempfile::tempdir().unwrap();
    zip::ZipArchive::new(std::fs::File::open(sample("DICOM_Box.zip")).unwrap())
        .unwrap()
        .extract(unpacked.path())
        .unwrap();
    let ct = read_ct(unpacked.path(), &CtOptions::default(), warnings).unwrap();
    assert_near(&ct.grid.spacing_mm, &[500.0 / 38.0; 3], 1e-4);
    assert!(ct.grid.shape == [38; 3] && warnings.is_empty(), "{warnings:?}");
}
