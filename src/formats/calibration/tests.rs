use super::*;
use crate::physics::{Substance, WATER, electrons_mol_g, water};

impl Calibration {
    pub fn read(path: &Path) -> Result<Self> {
        Self::from_file(path, None, &mut Vec::new())
    }

    pub fn parse(text: &str) -> Result<Self> {
        Self::from_text(text, "", None, &mut Vec::new())
    }
}

const ROWS: &str = "-1024 0.001\n0 1.0\n35 1.04\n900 1.48\n3071 2.5\n";
const TOPAS: &str = "# three sections\ns:Ge/Patient/ImagingToMaterialConverter = \"Schneider\"\n\
    i:Ge/Patient/MinImagingValue = -2\ndv:Ge/Patient/DensityCorrection = 5 1 1 1\n  0.5 1 g/cm3\n\
    iv:Ge/Patient/SchneiderHounsfieldUnitSections = 3 -2 0 3\nuv:Ge/Patient/SchneiderDensityOffset = 2 0.1 1.\n\
    uv:Ge/Patient/SchneiderDensityFactor = 2 0.2 0.5\nuv:Ge/Patient/SchneiderDensityFactorOffset = 2 2. 0.\n\
    sv:Ge/Patient/SchneiderElements = 4 \"Hydrogen\" \"Oxygen\" \"Phosphorus\" \"Radium\"\n\
    iv:Ge/Patient/SchneiderHUToMaterialSections = 3 -2 2 3\n\
    uv:Ge/Patient/SchneiderMaterialsWeight1 = 4 0.25 0.75 0 0 # watery\n\
    uv:Ge/Patient/SchneiderMaterialsWeight2 = 4 0 0.5 0.5 0\n\
    dv:Ge/Patient/SchneiderMaterialMeanExcitationEnergy = 2 78 0 eV\n";

fn read(text: &str, name: &str, stated: Option<Quantity>) -> (Calibration, String) {
    let mut warnings = Vec::new();
    (Calibration::from_text(text, name, stated, &mut warnings).expect(text), warnings.join("\n"))
}

#[test]
fn a_table_is_interpolated_and_clamped_however_it_is_laid_out() {
    for text in [
        "# HU density\n-1000 0.002\n0 1\n0 1.1\n1000 1.6\n",
        "Material,Mass density (g/cm3),HU\nbone,1.6,1000\nmuscle,1.1,0\nwater,1,0\nair,0.002,-1000\n",
        "# ====\n# HU\tdensity g/cm3\n# ====\n-1000\t\t0.002\n0\t\t1\n0\t\t1.1\n1000\t\t1.6\n",
        "CT number;SD of HU;Density\nHU;HU;kg/m3\n-1000;3;2\n0;4;1000\n0;4;1100\n1000;9;1600\nApproved\n",
        "Density to CT table\n0.002 -1000\n1 0\n1.1 0\n1.6 1000\n",
        "dry air -1000 0.002\nwater 0 1\nmuscle 0 1.1\ncortical bone 1000 1.6\n",
        "Insert,HU,Density\n,-,-\nair,-1000,0.002\nwater,0,1\nmuscle,0,1.1\nbone,1000,1.6\nTotal,500,3.702\n",
        "4\n-1000 0.002\n0 1\n0 1.1\n1000 1.6\n",
        ",HU,MassDensity\n0,-1000,0.002\n1,0,1\n2,0,1.1\n3,1000,1.6\n",
    ] {
        let (calibration, warnings) = read(text, "", None);
        for (number, density) in [(-3000.0, 0.002), (-500.0, 0.501), (0.0, 1.0), (500.0, 1.35), (3000.0, 1.6)] {
            assert!((calibration.material(number).density_g_cm3 - density).abs() < 1e-12, "{number} in {text}");
        }
        assert_eq!(warnings, "", "{text}");
    }
}

#[test]
fn a_file_says_what_it_holds_in_its_header_or_comments() {
    use Quantity::*;
    for (top, quantity) in [
        ("# CT number against relative stopping power", StoppingPower),
        ("# Second column:   Relative electron densities(photons) or stopping power (particles)", StoppingPower),
        ("HU RSP", StoppingPower),
        ("HU rSP", StoppingPower),
        ("HuValue StoppingPowerRatio", StoppingPower),
        ("# from the mass density of the inserts\nHU SPR", StoppingPower),
        ("CT_Calibration Curve: Room_A Proton Stopping Power\n\nHU Value [HU]         Rel.Density\n", StoppingPower),
        ("CT_Calibration Curve: Room_A Electron Density\n\nHU Value [HU]         Rel.Density\n", ElectronDensity),
        ("% relative electron density\nHU density", ElectronDensity),
        ("HU rED", ElectronDensity),
        ("hu red", ElectronDensity),
        ("# Red room, measured by Ed\nHU density", Density),
        ("HU rho_e", ElectronDensity),
        ("CT_Calibration Curve: Room_A Mass Density\nHU Value [HU]    Density [g/cm³]", Density),
        ("# checked against stopping powers\nHU density\nHU g/cm3", Density),
    ] {
        let (calibration, warnings) = read(&format!("{top}\n{ROWS}"), "", None);
        assert_eq!((calibration.quantity, warnings.as_str()), (quantity, ""), "{top}");
    }
    for foot in ["# relative stopping power", "Values are SPR"] {
        assert_eq!(read(&format!("{ROWS}{foot}"), "", None).0.quantity, StoppingPower, "{foot}");
    }
}

#[test]
fn doubt_about_the_quantity_is_warned_of_and_the_case_settles_it() {
    let steep = "-1000 0.001\n0 1\n1000 1.65\n";
    for (text, name) in [
        (ROWS.to_owned(), "scanner.txt"),
        (steep.to_owned(), "HU2RSP.txt"),
        (format!("HU Rel.Density\n{steep}"), ""),
        (format!("# stopping power from mass density\n{steep}"), ""),
        (format!("# tuned on stopping powers\nHU density\n{steep}"), ""),
        (format!("# density, not relative stopping power\n{steep}"), ""),
    ] {
        let (calibration, warnings) = read(&text, name, None);
        assert!(calibration.quantity == Quantity::Density && warnings.contains("looks like"), "{text}");
        let (calibration, warnings) = read(&text, name, Some(Quantity::StoppingPower));
        assert!(calibration.quantity == Quantity::StoppingPower && warnings.is_empty(), "{text}");
    }
    assert_eq!(read(steep, "scanner.txt", None).1, "");
    assert_eq!(read(steep, "scanner.hlut", None).0.quantity, Quantity::StoppingPower);
    assert!(read(&format!("HU RSP\n{ROWS}"), "", Some(Quantity::Density)).1.contains("says that it holds stopping"));
    assert!(read("0 0\n1000 1\n2000 1.6\n", "", None).1.contains("subtract 1000"));
    assert!(read("-1000 0\n0 1\n500 0.13\n1000 1.6\n", "", None).1.contains("falls from 1"));
}

#[test]
fn each_tissue_gets_exactly_the_ratio_of_the_table() {
    let [stopping, electrons] = [Quantity::StoppingPower, Quantity::ElectronDensity].map(|q| read(ROWS, "", Some(q)).0);
    for (number, ratio) in [(-1024.0, 0.001), (-512.0, 0.5005), (0.0, 1.0), (35.0, 1.04), (900.0, 1.48), (3071.0, 2.5)]
    {
        let Material { composition, density_g_cm3 } = stopping.material(number);
        let stopping_mev_mm =
            density_g_cm3 * Substance::new(&stopping.compositions()[composition]).stopping_mev_mm(100.0);
        assert!((stopping_mev_mm / water().stopping_mev_mm(100.0) / ratio - 1.0).abs() < 1e-12, "{number}");
        let Material { composition, density_g_cm3 } = electrons.material(number);
        let electrons_mol_cm3 = density_g_cm3 * electrons_mol_g(&electrons.compositions()[composition]);
        assert!((electrons_mol_cm3 / electrons_mol_g(&WATER) / ratio - 1.0).abs() < 1e-12, "{number}");
    }
}

#[test]
fn one_of_several_curves_is_picked_by_its_quantity() {
    for text in [
        "HU,RED,Density,RSP\n-1000,0,0,0\n0,1,1,1\n1000,1.55,1.6,1.5\n",
        "Electron Density\nHU  Value\n-1000 0\n0 1\n1000 1.55\n\nMass Density\n-1000 0\n0 1\n1000 1.6\n\
         # Proton Stopping Power\n-1000 0\n0 1\n1000 1.5\n",
    ] {
        for (quantity, bone) in Quantity::ALL.into_iter().zip([1.6, 1.5, 1.55]) {
            let (calibration, warnings) = read(text, "", Some(quantity));
            assert_eq!((calibration.value(1000.0), warnings.as_str()), (bone, ""));
        }
        assert!(read(text, "", None).1.contains("mass density is used"));
    }
}

#[test]
fn topas_parameters_give_density_and_composition() {
    let calibration = Calibration::parse(TOPAS).unwrap();
    for (number, density, tissue) in
        [(-9.0, 0.1, 0), (-1.0, 0.3, 0), (0.0, 1.0, 0), (1.0, 0.75, 0), (2.0, 2.0, 1), (9.0, 2.0, 1)]
    {
        let material = calibration.material(number);
        assert!((material.density_g_cm3 - density).abs() < 1e-12 && material.composition == tissue, "{number}");
    }
    let [watery, bony] = calibration.compositions() else { panic!("not two tissues") };
    assert_eq!((watery.mass_fractions[0], watery.mean_excitation_ev), (0.25, Some(78.0)));
    assert_eq!((bony.mass_fractions[6], bony.mean_excitation_ev), (0.5, None));
    let below_air = Calibration::parse(&TOPAS.replace("= 2 0.1 1.", "= 2 -0.027 1.")).unwrap();
    assert_eq!(below_air.value(-2.0), MIN_VALUE);
    assert!(
        crate::model::ELEMENT_SYMBOLS.iter().all(|symbol| topas::ELEMENT_NAMES.iter().any(|name| name.1 == *symbol))
    );
}

#[test]
fn an_mcsquare_scanner_gives_its_tissues_where_its_materials_are_found() {
    let root = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| {
        std::fs::create_dir_all(root.path().join(name).parent().unwrap()).unwrap();
        std::fs::write(root.path().join(name), text).unwrap();
    };
    let load = |name: &str| {
        let mut warnings = Vec::new();
        (Calibration::from_file(&root.path().join(name), None, &mut warnings).unwrap(), warnings.concat())
    };
    write("Scanners/A/HU_Density_Conversion.txt", "# HU\tdensity g/cm3\r\n-1000\t\t0.001\r\n0\t\t1\r\n4000\t\t5\r\n");
    write("Scanners/A/HU_Material_Conversion.txt", "# HU\tMaterial label\n-1000\t7\t\t# a\n200 8\n500\t9\n3000\t3\n");
    assert!(load("Scanners/A").1.contains("put MCsquare's folder Materials"));
    assert!(load("Scanners/A/HU_Density_Conversion.txt").1.contains("set ct.calibration to the folder"));

    write("Materials/list.dat", "3 iron\t# Fe\n\n7 Water\n8 Schneider_Marrow_Bone15 \n9 Wax\n");
    write("Materials/iron/Material_Properties.dat", "Name iron\nNuclear_Data ICRU\n");
    write(
        "Materials/Wax/Material_Properties.dat",
        "Mixture_Component\t1 \thydrogen\t15\nMixture_Component 2 carbon 85",
    );
    let (calibration, warnings) = load("Scanners/A");
    let [wax, iron] = [&[("H", 0.15), ("C", 0.85)][..], &[("Fe", 1.0)]].map(|parts| Composition::of(parts, None));
    for (number, tissue) in [(199.0, WATER), (200.0, schneider::compositions()[23]), (500.0, wax), (3000.0, iron)] {
        let material = calibration.material(number);
        assert_eq!((calibration.compositions()[material.composition], warnings.as_str()), (tissue, ""));
        assert!((material.density_g_cm3 - 1.0 - number / 1000.0).abs() < 1e-12);
    }
}

#[test]
fn what_cannot_be_understood_is_refused() {
    for (text, cause) in [
        ("-1000 1.2\n0 1000\n".into(), "not a density"),
        ("0.001 0\n1 10\n".into(), "span less"),
        ("-1000 0.001 0.001\n0 1 1\n".into(), "more than two columns"),
        ("-1000 0.001\n0\n1000 1.6\n".into(), "line 2: the value is missing"),
        ("HU,density\n-1000,0\n0,1,05\n".into(), "3 numbers where"),
        ("HU 80 kV,HU 120 kV,density\n-1000,-1000,0\n900,700,1.5\n".into(), "tube voltage"),
        ("# HU\tMaterial label\n-1050\t1\n120\t3\n".into(), "HU_Density_Conversion.txt"),
        (format!("HU RSP\n{ROWS}HU RSP\n{ROWS}"), "2 curves of stopping power"),
        (TOPAS.replace("0.5 0.5 0\n", "0.5 0 0.5\n"), "\"Radium\" is unknown"),
        (TOPAS.replace("5 1 1 1", "5 1 1"), "announces \"5\" values and has 4"),
        (TOPAS.replace("Value = -2", "Value = 0"), "MinImagingValue"),
        (TOPAS.replace("Weight2", "Weight3"), "Weight2 is missing"),
    ] {
        let message = Calibration::parse(&text).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}
