use std::path::Path;

use super::depth_dose::{energy_in_name, parse};
use super::*;
use crate::Result;

fn points() -> Vec<[f64; 2]> {
    (0..12).map(|i| [2.5 * f64::from(i), 20.5 + f64::from(i * i)]).collect()
}

fn lines(line: impl Fn(f64, f64) -> String) -> String {
    points().into_iter().map(|[depth, dose]| line(depth, dose) + "\n").collect()
}

/// A profile, then a depth dose with the reference chamber's column, as MEPHYSTO writes them.
fn ptw() -> String {
    let scan = |number: u32, kind: &str| {
        format!(
            "\tBEGIN_SCAN  {number}\n\t\tTASK_NAME=tba PDD Profiles\n\t\tMODALITY=P\n\t\tENERGY=148.20\n\
             \t\tREF_SCAN_POSITIONS=0.00;0.10\n\t\tSCAN_CURVETYPE={kind}\n\t\tSCAN_SPEEDS=50.00; 1.00;\n\
             \t\tBEGIN_DATA\n{}\t\tEND_DATA\n\tEND_SCAN  {number}\n",
            lines(|depth, dose| format!("\t\t\t{depth:.2}\t\t{dose:.4E}\t\t4.1230E+00"))
        )
    };
    format!("BEGIN_SCAN_DATA\n\tFORMAT=CC-Export V1.9\n{}{}END_SCAN_DATA\n", scan(1, "INPLANE_PROFILE"), scan(2, "PDD"))
}

/// Scanned from the bottom up, as OmniPro writes it.
fn iba() -> String {
    let data = lines(|depth, dose| format!("= \t    0.0\t    0.0\t{depth:7.1}\t{dose:7.1}"));
    format!(
        ":MSR \t1\t # No. of measurement in file\n:SYS BDS 0 # Beam Data Scanner System\n#\n# Measurement number \t1\n\
         #\n%VNR 1.0\n%MOD \tRAT\n%TYP \tSCN \n%SCN \tDPT \n%FSZ \t100\t100\n%BMT \tUDF\t  148.2\n%PTS \t12\n\
         %STS \t    0.0\t    0.0\t   27.5 # Start Scan values in mm ( X , Y , Z )\n! 3 4\n#\n#\t  X      Y      Z     Dose\n\
         #\n{}\n:EOM  # End of Measurement\n:EOF # End of File\n",
        data.lines().rev().collect::<Vec<_>>().join("\n")
    )
}

/// Eclipse's proton files state no energy.
fn w2cad(gap: &str) -> String {
    format!(
        "${gap}NUMS 001\n${gap}STOM\n#\n# Comment: 5 mm\n#\n%{gap}VERSION 02\n%{gap}DATE 2020-11-24\n\
         %{gap}TYPE MeasuredDepthDose\n%{gap}AXIS Z\n{}${gap}ENOM\n${gap}ENOF\n",
        lines(|depth, dose| format!("<{gap}+000.0 +000.0 {depth:+06.1} {dose:+06.1}{gap}>"))
    )
}

fn multi_layer() -> String {
    let row =
        |column: usize| points().iter().map(|point| format!("{:.3}", point[column])).collect::<Vec<_>>().join(";");
    format!(
        "Measurement: #3\nSSD: 203 [cm]\nChannel numbers (active): 1;2;3\n\nCurves: 1\nCurve depth: [mm]\n{}\n\
         Curve gains: [counts]\n{}\n\nSamples: 1\n{}\n",
        row(0),
        row(1),
        row(0)
    )
}

fn files() -> Vec<(&'static str, String)> {
    let table = |header: &str, line: fn(f64, f64) -> String| format!("{header}{}", lines(line));
    vec![
        ("scans.mcc", ptw()),
        ("scan.asc", iba()),
        ("148.2MeV.w2cad", w2cad("")),
        ("G2_148p2.asc", w2cad(" ")),
        ("148.2.csv", multi_layer()),
        ("148.2.csv", table("depth_mm,dose\n", |z, d| format!("{z},{d}"))),
        ("148,2.txt", table("", |z, d| format!("{z} {d}"))),
        ("148.2.csv", table("Dose (% of 100);Depth [cm]\n", |z, d| format!("{d};{}", z / 10.0).replace('.', ","))),
        ("148.2.csv", table("Inline,Crossline,Depth,Ratio\n", |z, d| format!("0,0,{},{}", 0.0 - z, -d))),
        ("148.2.csv", table("depth_mm,error,dose\n", |z, d| format!("{z},1,{d}"))),
        ("all.csv", table("energy_mev,depth_mm,dose\n", |z, d| format!("148.2,{z},{d}\n150,{z},1"))),
        ("all.csv", table("depth_mm,148.2,150\n", |z, d| format!("{z},{d},1")) + "40,,1\n"),
        ("all.csv", table("Depth (mm)\t148.2 MeV\t150 MeV\n", |z, d| format!("{z}\t{d}\t1"))),
    ]
}

#[test]
fn every_format_gives_the_same_depth_dose() {
    for (name, text) in files() {
        for text in [text.to_lowercase(), text] {
            let curves = parse(&text, name, &mut Vec::new()).unwrap_or_else(|error| panic!("{error}\n{text}"));
            assert_eq!((curves[0].nominal_mev, &curves[0].points), (148.2, &points()), "{text}");
            assert_eq!(curves.len(), if name == "all.csv" { 2 } else { 1 }, "{text}");
        }
    }
}

#[test]
fn names_give_an_energy_only_if_it_is_clear() {
    for (name, energy) in [
        ("IDD_2024-03-28_100 MeV.csv", Some(100.0)),
        ("E070.5.csv", Some(70.5)),
        ("room2_226p7.txt", Some(226.7)),
        ("2024-03-28_100.csv", None),
        ("100_5MeV.csv", None),
        ("scan.csv", None),
    ] {
        assert_eq!(energy_in_name(name), energy, "{name}");
    }
}

#[test]
fn doubtful_depth_doses_are_refused_or_warned_of() {
    let cut = |text: String| text[..text.len() - 60].to_owned();
    for (name, text, cause) in [
        ("100.mcc", cut(ptw()), "breaks off"),
        ("100.asc", cut(iba()), "breaks off"),
        ("100.asc", cut(w2cad("")), "breaks off"),
        ("100.asc", iba().replace("%PTS \t12", "%PTS \t13"), "announces 13"),
        ("100.mcc", ptw().replace("2.50\t", "2.5O\t"), "line 34: \"2.5O 2.15"),
        ("scan.asc", w2cad(""), "no nominal energy"),
        ("scan.mcc", ptw().replace("148.20", "6.00"), "no nominal energy"),
        ("100.csv", "z,a,b\n".to_owned() + &lines(|z, d| format!("{z},{d},1")), "unclear"),
        ("100.csv", lines(|z, d| format!("{z},{d},1")), "need a header"),
        ("100.csv", "1,2\n2,3\n".into(), "2 depths"),
    ] {
        let message = parse(&text, name, &mut Vec::new()).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    let mut warnings = Vec::new();
    parse(&ptw(), "150.mcc", &mut warnings).unwrap();
    assert!(warnings[0].contains("1 of its 2 scans") && warnings[1].contains("says 150 MeV"), "{warnings:?}");
}

#[test]
fn damaged_depth_doses_never_panic() {
    let mut random = fastrand::Rng::with_seed(5);
    for (name, text) in files() {
        for _ in 0..150 {
            let mut text = text.clone();
            let start = random.usize(..text.len());
            let end = (start + random.usize(..40)).min(text.len());
            text.replace_range(start..end, random.choice(["", "\n", ",", "-", "µ", "1e308", "depth"]).unwrap());
            for curve in parse(&text, name, &mut Vec::new()).unwrap_or_default() {
                assert!(
                    curve.points.is_sorted_by(|a, b| a[0] < b[0])
                        && curve.points.as_flattened().iter().all(|x| x.is_finite())
                );
            }
        }
    }
}

fn from_text<T>(read: fn(&Path) -> Result<T>, text: &str) -> Result<T> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    read(file.path())
}

#[test]
fn spot_sizes_are_sigmas_or_fwhm_of_one_or_two_gaussians() {
    let text =
        "Energy (MeV);FWHM X (mm);FWHM Y (mm);sigma2_mm;weight2;upstream_mm\n100;9,42;7,06;12;0,05;-100\n90;9;9;;;0\n";
    let sizes = from_text(read_spot_sizes, text).unwrap();
    let [x, y] = sizes[0].sigmas_mm[0].unwrap();
    assert!((x - 4.0).abs() < 0.005 && (y - 3.0).abs() < 0.005);
    assert_eq!(
        (sizes[0].sigmas_mm[1], sizes[0].weight2, sizes[0].upstream_mm),
        (Some([12.0; 2]), Some(0.05), Some(-100.0))
    );
    assert_eq!(sizes[1].sigmas_mm[1], None);
    let in_percent = from_text(read_spot_sizes, &text.replace("weight2", "Weight 2 (%)")).unwrap();
    assert_eq!(in_percent[0].weight2, Some(0.0005));
    for (text, cause) in [
        ("energy_mev,upstream_cm,sigma_mm\n100,1,4\n", "\"upstream_cm\" is unknown"),
        ("energy_mev,sigma_x_mm\n100,4\n", "one axis only"),
        ("energy_mev,sigma_mm,fwhm_mm\n100,4,4\n", "disagree"),
        ("energy_mev,sigma_mm,sigma2_mm\n100,4,9\n", "weight2"),
        ("energy_mev,sigma_mm,sigma2_mm,weight2\n100,4,9,5\n", "line 2: weight2 is 5"),
        ("energy_mev,upstream_mm,sigma_mm\n100,0,4\n100,,4\n", "line 3: upstream_mm is missing"),
        ("100,0,4\n", "header"),
    ] {
        let message = from_text(read_spot_sizes, text).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn an_output_field_spans_its_outer_spots() {
    let text = "energy_mev,depth_mm,field_mm,spacing_mm,mu_per_spot,dose_cgy\n100,20,100,2.5,1,50\n";
    let output = &from_text(read_outputs, text).unwrap()[0];
    assert_eq!((output.spots_across, output.dose_gy), (41, 0.5));
    let with_units = text.replace("cgy\n", "cgy\nMeV,mm,mm,mm,,[cGy]\n");
    assert_eq!(from_text(read_outputs, &with_units).unwrap()[0].dose_gy, 0.5);
    assert!(from_text(read_outputs, &text.replace("2.5", "0.1")).unwrap_err().to_string().contains("limit"));
}
