//! Materials that a structure set stores, and what a case does with structures.

use super::*;
use crate::formats::Quantity;
use crate::model::{Composition, element_index};
use crate::physics::{AIR, AIR_DENSITY_G_CM3, WATER};

const MASS: &str = "REL_MASS_DENSITY";
const ELECTRONS: &str = "REL_ELEC_DENSITY";
const STOPPING: &str = "REL_STOP_RATIO";
const IN_SQUARE_MM: [f64; 3] = [11.0, -11.0, 4.5];

fn observed(kind: &str, properties: &[(&str, &str)], elements: &[(u16, f32)]) -> Object {
    let property =
        |&(name, value)| item(&[(tags::ROI_PHYSICAL_PROPERTY, name), (tags::ROI_PHYSICAL_PROPERTY_VALUE, value)]);
    let element = |&(charge, fraction): &(u16, f32)| {
        let mut element = Object::new_empty();
        set(&mut element, tags::ROI_ELEMENTAL_COMPOSITION_ATOMIC_NUMBER, charge);
        set(&mut element, tags::ROI_ELEMENTAL_COMPOSITION_ATOMIC_MASS_FRACTION, fraction);
        element
    };
    let (mut observation, mut fractions) =
        (item(&[(tags::RTROI_INTERPRETED_TYPE, kind)]), property(&("ELEM_FRACTION", "0")));
    edit(&mut fractions, tags::ROI_ELEMENTAL_COMPOSITION_SEQUENCE, |all| all.extend(elements.iter().map(element)));
    edit(&mut observation, tags::ROI_PHYSICAL_PROPERTIES_SEQUENCE, |all| {
        all.extend(properties.iter().map(property).chain((!elements.is_empty()).then_some(fractions)));
    });
    observation
}

fn with_square(observation: Object) -> Scan {
    let mut scan = Scan::new();
    scan.add("Square", prism(CLOSED, SQUARE, &SLICES_MM), observation);
    scan
}

fn matter_at(setup: &Setup, at_mm: [f64; 3]) -> (Composition, f64) {
    let (medium, grid) = (&setup.problem.medium, setup.problem.medium.grid);
    let voxel = [0, 1, 2].map(|a| ((at_mm[a] - grid.min_mm()[a]) / grid.spacing_mm[a]) as usize);
    let material = medium.materials[usize::from(medium.voxels[grid.index(voxel)])];
    (medium.compositions[material.composition], material.density_g_cm3)
}

#[test]
fn a_stored_material_gets_exactly_the_value_that_fixes_its_range() {
    use Quantity::*;
    let alloy = [(22, 0.9), (13, 0.06), (23, 0.039), (39, 0.001)];
    let cases: [(&[_], &[_], _, _, _); 8] = [
        (&[(MASS, "1.0")], &[], Density, 1.0, "O"),
        (&[(ELECTRONS, "0.7")], &[], ElectronDensity, 0.7, "O"),
        (&[(MASS, "1.6"), (ELECTRONS, "1.5"), (STOPPING, "1.45")], &[], StoppingPower, 1.45, "Ca"),
        (&[(MASS, "4.5"), (ELECTRONS, "3.75"), (STOPPING, "0")], &[], ElectronDensity, 3.75, "Ti"),
        (&[(MASS, "4.43"), (ELECTRONS, "3.7"), ("MEAN_EXCI_ENERGY", "228")], &alloy, Density, 4.43, "V"),
        (&[(STOPPING, "3.2")], &alloy, StoppingPower, 3.2, "V"),
        (&[(MASS, "1.7")], &[(6, 100.0)], Density, 1.7, "C"),
        (&[(ELECTRONS, "0")], &[], Density, AIR_DENSITY_G_CM3, "Ar"),
    ];
    for (properties, elements, quantity, value, element) in cases {
        let setup = with_square(observed("ORGAN", properties, elements)).resolve("").unwrap();
        let (composition, density_g_cm3) = matter_at(&setup, IN_SQUARE_MM);
        assert_near(&[density_g_cm3 * quantity.at_unit_density(&composition)], &[value], 1e-9);
        assert!(composition.mass_fractions[element_index(element).unwrap()] > 0.01, "{properties:?}");
        assert_eq!(composition.mean_excitation_ev == Some(228.0), value == 4.43);
        assert!(
            matches!(&setup.warnings[..], [only] if only.contains("\"Square\" is overridden")),
            "{:?}",
            setup.warnings
        );
    }
}

#[test]
fn the_case_wins_over_the_set_and_a_small_structure_over_a_large_one() {
    let mut scan = with_square(observed("ORGAN", &[(MASS, "0.5")], &[]));
    scan.add("All", prism(CLOSED, [-30.0, 30.0, -30.0, 30.0], &SLICES_MM), observed("EXTERNAL", &[(MASS, "0.9")], &[]));
    fs::write(scan.folder.path().join("table"), "hu,density\n-1024,0.001\n0,1\n4000,3\n").unwrap();
    let densities =
        |keys: &str| [IN_SQUARE_MM, [-11.0, 11.0, 4.5]].map(|at| matter_at(&scan.resolve(keys).unwrap(), at).1);
    assert_eq!(densities(""), [0.5, 0.9]);
    assert_eq!(densities("[[structures.override]]\nname = 'Square'\nmaterial = 'pmma'"), [1.19, 0.9]);
    assert_eq!(densities("calibration = 'table'\n[[structures.override]]\nname = 'All'\nhu = 4000"), [3.0, 3.0]);
    assert_eq!(densities("[structures]\nstored_overrides = false"), densities("[structures]\npath = ''"));
}

#[test]
fn a_material_that_cannot_be_used_is_refused_or_reported() {
    for (value, elements, cause) in
        [("1", &[(92, 1.0)][..], "atomic number 92"), ("1", &[(6, 0.5)], "sum to 0.500"), ("-1000", &[], "is -1000")]
    {
        let scan = with_square(observed("", &[(MASS, value)], elements));
        assert_refused(scan.resolve(""), cause);
        let setup = scan.resolve("[[structures.override]]\nname = 'Square'\nmaterial = 'water'").unwrap();
        assert_eq!(matter_at(&setup, IN_SQUARE_MM), (WATER, 1.0));
    }
    for (observation, warning) in [
        (observed("", &[("EFFECTIVE_Z", "7")], &[]), "\"EFFECTIVE_Z\", which is not used"),
        (observed("", &[], &[(6, 1.0)]), "no density"),
        (observed("SUPPORT", &[], &[]), "has no material"),
        (observed("EXTERNAL", &[(ELECTRONS, "1.000")], &[]), "none of the CT in it is used"),
        (item(&[(tags::MATERIAL_ID, "Wax")]), "a material's name"),
    ] {
        assert!(with_square(observation).resolve("").unwrap().warnings.concat().contains(warning), "{warning}");
    }
    let mut scan = Scan::new();
    scan.add("Foil", prism(CLOSED, [0.0, 0.5, 0.0, 20.0], &SLICES_MM), observed("", &[(MASS, "2")], &[]));
    assert!(scan.resolve("").unwrap().warnings.concat().contains("fills 0 %"));
}

#[test]
fn matter_outside_the_ct_extends_it_and_the_ct_stays_in_place() {
    let plain = Scan::new().resolve("").unwrap();
    let mut scan = Scan::new();
    let heights_mm: Vec<f64> = (-8..8).map(|i| 3.0 * f64::from(i) + 1.5).collect();
    scan.add(
        "Couch",
        prism(CLOSED, [-100.0, 90.0, 94.0, 104.0], &heights_mm),
        observed("SUPPORT", &[(MASS, "0.6")], &[]),
    );
    scan.add("Gap", prism(CLOSED, [0.0, 2.0, -200.0, -94.0], &SLICES_MM), observed("", &[(MASS, "0")], &[]));
    let setup = scan.resolve("").unwrap();
    let medium = &setup.problem.medium;
    assert_eq!([medium.grid.min_mm(), medium.grid.max_mm()], [[-100.0, -96.0, -24.0], [90.0, 104.0, 24.0]]);
    let couch = medium.voxels.iter().filter(|&&voxel| medium.materials[usize::from(voxel)].density_g_cm3 == 0.6);
    assert_eq!(couch.count() as f64 * medium.grid.voxel_volume_mm3(), 190.0 * 10.0 * 48.0);
    assert_eq!(matter_at(&setup, [-91.0, 1.0, 1.0]), (AIR, AIR_DENSITY_G_CM3));
    let old = plain.problem.medium.grid;
    for at_mm in (0..old.voxel_count()).map(|i| old.centre_mm(old.voxel(i))).filter(|at| at[1].abs() < 94.0) {
        assert_eq!(matter_at(&setup, at_mm).1, matter_at(&plain, at_mm).1);
    }
    assert!(!setup.warnings.concat().contains("slices may be missing"), "{:?}", setup.warnings);
}

#[test]
fn air_outside_the_body_spares_its_holes_the_overrides_and_the_fixation() {
    let mut scan = Scan::new();
    let body = [prism(CLOSED, SQUARE, &SLICES_MM), prism(CLOSED, [6.0, 14.0, -14.0, -6.0], &SLICES_MM)];
    scan.add("Body", body.concat(), observed("EXTERNAL", &[], &[]));
    scan.add("Mask", prism(CLOSED, [20.0, 24.0, -20.0, 0.0], &SLICES_MM), observed("FIXATION", &[], &[]));
    scan.add("Wax", prism(CLOSED, [-10.0, 0.0, -20.0, 0.0], &SLICES_MM), observed("BOLUS", &[(MASS, "0.9")], &[]));
    let [plain, cut] = ["", "[structures]\nair_outside = 'body'"].map(|keys| scan.resolve(keys).unwrap());
    for at_mm in [IN_SQUARE_MM, [21.0, -11.0, 4.5], [-5.0, -11.0, 4.5]] {
        assert_eq!(matter_at(&cut, at_mm), matter_at(&plain, at_mm));
    }
    let medium = &cut.problem.medium;
    let matter = medium.voxels.iter().filter(|&&voxel| medium.materials[usize::from(voxel)].density_g_cm3 > 0.01);
    assert_eq!(matter.count() as f64 * medium.grid.voxel_volume_mm3(), 34.0 * 20.0 * 15.0);
    assert_refused(scan.resolve("[structures]\nair_outside = 'Bdy'"), "structures.air_outside: there is no structure");
}

#[test]
fn metal_that_is_overridden_is_not_warned_of() {
    let mut scan =
        Scan::with_slices(|i, slice| set(slice, tags::RESCALE_INTERCEPT, if i == 6 { "2500" } else { "-1024" }));
    scan.add("Plate", prism(CLOSED, [-80.0, 80.0, -96.0, 96.0], &[1.5]), Object::new_empty());
    assert!(scan.resolve("").unwrap().warnings.concat().contains("metal needs an override"));
    assert!(
        scan.resolve("[[structures.override]]\nname = 'Plate'\nmaterial = 'titanium'").unwrap().warnings.is_empty()
    );
}
