//! BDLs and beam models in CSV.

use super::*;
use crate::formats::beam_model::ShifterKind;

#[test]
fn both_beam_models_are_interpolated_and_drifted_to_the_isocentre() {
    for (model, spread_mev, core) in [(LIBRARY, 0.008 * 125.0, 0.85), (CSV, 0.8, 1.0)] {
        let field = &listed("energy_mev,x_mm,y_mm,mu\n125,5,-6,2\n", model).unwrap()[0];
        let (spot, [x, y]) = (&field.spots[0], field.spots[0].profile[0].optics);
        assert_near(&[spot.energy_mev, spot.energy_sigma_mev, spot.protons / 1e8], &[126.5, spread_mev, 3.0], 1e-12);
        // Uncorrelated, 3 mm and 4 mm add in squares; fully correlated, 2 mm and 2 mm add.
        assert_near(&[x.sigma_mm, x.correlation, y.sigma_mm, spot.profile[0].weight], &[5.0, 0.8, 4.0, core], 1e-12);
        assert_eq!((spot.position_mm, field.nozzle_mm), ([5.0, -6.0], Some(-400.0)));
    }
}

#[test]
fn faulty_beam_models_are_refused() {
    for (model, old, new, cause) in [
        (LIBRARY, "2 energies", "3 energies", "3 energies are announced"),
        (LIBRARY, "SMY", "SMZ", "SMY to Isocenter distance\" is missing"),
        (LIBRARY, " 0.3 9 0 0 8 0 0", " 0.3", "12 values where the table has 18"),
        (LIBRARY, "200 203", "100 203", "two different rows"),
        (LIBRARY, "RS_WET", "RS_type = wedge\nRS_WET", "line 9: RS_type"),
        (LIBRARY, "\n400\n", "\n40 cm\n", "must be in mm"),
        (LIBRARY, "EnergySpread", "EnergySpread[MeV]", "EnergySpread, in percent, is missing"),
        (CSV, "BMODPOS", "", "BMODPOS 500 mm"),
        (CSV, "400.0 mm", "40 cm", "not a distance in mm"),
        (CSV, "0.01,", "10,", "line 2: sigma x' is 10"),
        (CSV, ",0,1\n", ",0,1.5\n", "correlation of y"),
    ] {
        assert_refused(BeamModel::parse(&model.replace(old, new)), cause);
    }
}

#[test]
fn the_blocks_of_a_library_come_in_any_order() {
    let (head, table) = LIBRARY.split_once("2 energies\n").unwrap();
    let distances = head.split_once("RS_ID").unwrap().0.replace("\n400\n", "\n\n# measured\n400 # mm\n");
    let shifter = "Range Shifter parameters\n#RS_WET = 99\nRS_WET=23\nRS_density\t1.2\nRS_ID = Thin plate\n\n";
    let blocks = [distances, shifter.into(), format!("Beam parameters\n2 energies\n\n{table}\n")];
    for order in [[0, 1, 2], [2, 1, 0], [1, 2, 0], [0, 2, 1]] {
        let text = order.map(|block| blocks[block].as_str()).concat();
        assert_eq!(BeamModel::parse(&text).unwrap(), BeamModel::parse(LIBRARY).unwrap(), "{order:?}");
    }
}

#[test]
fn a_library_may_have_been_through_a_spreadsheet() {
    for end in [",\n", ";;\n", "\t\n"] {
        assert_eq!(BeamModel::parse(&LIBRARY.replace('\n', end)).unwrap(), BeamModel::parse(LIBRARY).unwrap());
    }
}

#[test]
fn each_shifter_keeps_the_keys_of_its_own_block() {
    let more = "Range Shifter parameters\nRS_WET = 50\nRS_type = empty\nRS_ID = B\n\n\
        Range Shifter parameters\nRS_ID = b\nRS_WET = 60\n";
    let model = BeamModel::parse(&format!("{LIBRARY}{more}")).unwrap();
    let found: Vec<_> = model.shifters.iter().map(|s| (&*s.id, s.water_equivalent_mm, s.kind)).collect();
    assert_eq!(found, [("Thin plate", Some(23.0), ShifterKind::Binary), ("B", Some(50.0), ShifterKind::Empty)]);
    assert_warned(&model.warnings, "twice");
}

#[test]
fn an_odd_library_gives_the_same_spots_and_says_what_is_odd() {
    let header = LIBRARY.lines().find(|line| line.starts_with("Nominal")).unwrap();
    for (old, new, warning) in [
        ("2 energies", "1 energies", "1 energies are announced, but 2 rows follow"),
        ("MeanEnergy", "Emean", "MCsquare's order"),
        (header, "", "MCsquare's order"),
        ("RS_WET", "RS_position = 300\nRS_WET", "\"rs_position\" is not read"),
        ("SMX", "# Assumed: the output\nSMX", "assumes: the output"),
    ] {
        let model = BeamModel::parse(&LIBRARY.replace(old, new)).unwrap();
        assert_eq!(model.spot(190.0).unwrap(), BeamModel::parse(LIBRARY).unwrap().spot(190.0).unwrap());
        assert_warned(&model.warnings, warning);
    }
}

#[test]
fn columns_are_read_by_their_names_in_any_order_and_unit() {
    let columns = [
        (["Energy nominal [MeV]", "energy_nominal_mev", "NominalEnergy"], [100.0; 3]),
        (["E real [MeV]", "energy_real_mev", "MeanEnergy"], [101.0; 3]),
        (["E real sigma [MeV]", "energy_sigma_mev", "Energy spread (%)"], [0.8; 3]),
        (["protons/MU", "protons_per_mu", "ProtonsMU"], [1e8; 3]),
        (["sigma x [mm]", "sigma_x_mm", "FWHM x (cm)"], [3.0, 3.0, 0.3 * 2.354_820_045]),
        (["sigma y [mm]", "sigma_y_mm", "SpotSizeY"], [2.0; 3]),
        (["sigma x' [rad]", "divergence_x_rad", "σx' (mrad)"], [0.01, 0.01, 10.0]),
        (["sigma y' [rad]", "divergence_y_rad", "DivergenceY"], [0.005; 3]),
        (["cor(x x')", "correlation_x", "CorrelationX"], [0.0; 3]),
        (["cor(y y')", "correlation_y", "rho_y"], [1.0; 3]),
    ];
    let figures = |model: &str| {
        let model = BeamModel::parse(model).unwrap();
        assert!(model.warnings.is_empty(), "{:?}", model.warnings);
        let spot = model.spot(100.0).unwrap();
        let [x, y] = spot.profile[0].optics;
        [spot.energy_mev, spot.energy_sigma_mev, spot.protons, x.sigma_mm, y.sigma_mm, x.correlation, y.correlation]
    };
    let mut random = fastrand::Rng::with_seed(3);
    for style in (0..30).map(|round| round % 3) {
        let mut columns = columns;
        random.shuffle(&mut columns);
        let (names, values) =
            (columns.map(|c| c.0[style]).join(","), columns.map(|c| c.1[style].to_string()).join(","));
        let mark = if random.bool() { "# " } else { "" };
        let found = figures(&format!("# BMODPOS 400 mm\n{mark}{names}\n{values}\n"));
        assert_near(&found, &[101.0, 0.8, 1e8, 5.0, 4.0, 0.8, 1.0], 1e-9);
    }
    let unknown = "# BMODPOS 400\nenergy,real energy,energy sigma,protons/MU,sigma y,width\n100,101,1,1e8,2,3\n";
    assert_refused(BeamModel::parse(unknown), "0 columns are named as sigma x");
}

#[test]
fn only_a_library_holds_the_scattering_in_air() {
    let scatters = |model| listed("energy_mev,x_mm,y_mm,mu\n125,0,0,1\n", model).unwrap()[0].air_scatters;
    assert!(!scatters(LIBRARY) && scatters(CSV));
}
