//! A fit in figures: the lines that the command prints, and `summary.json`.

use serde_json::{Value, json};

use super::{FILES, Fit, largest};

impl Fit<'_> {
    /// For each kind of measurement, its name and how far the model is from it at worst.
    pub fn headlines(&self) -> Vec<(&'static str, String)> {
        let [low, high] = self.model.span_mev();
        let planes = || self.spot_sizes.iter().flat_map(|fit| &fit.planes).filter(|plane| !plane.left_out);
        let r80_mm = largest(self.depth_doses.iter().map(|curve| curve.r80_error_mm()));
        let rms = largest(self.depth_doses.iter().map(|curve| curve.rms_percent()));
        let size_mm = largest(planes().map(|plane| plane.model_mm - plane.measured_mm));
        let output = largest(self.outputs.iter().map(|output| output.error_percent()));
        let line = |count: usize, worst: String| {
            if count == 0 { "not measured".into() } else { format!("{count} fitted: {worst}") }
        };
        vec![
            ("Energies", format!("{low} to {high} MeV")),
            ("Depth doses", line(self.depth_doses.len(), format!("R80 within {r80_mm:.2} mm, rms up to {rms:.2} %"))),
            ("Spot sizes", line(planes().count(), format!("within {size_mm:.2} mm"))),
            ("Outputs", line(self.outputs.len(), format!("within {output:.1} %"))),
        ]
    }
}

pub fn json(fit: &Fit) -> String {
    let depth_doses = fit.depth_doses.iter().map(|curve| {
        json!({
            "name": curve.measured.name,
            "energy_mev": curve.row.nominal_mev,
            "mean_energy_mev": curve.row.mean_mev,
            "energy_spread_percent": curve.row.spread_percent,
            "measured_r80_mm": curve.measured.r80_mm,
            "model_r80_mm": curve.r80_mm,
            "rms_percent": curve.rms_percent(),
            "worst_percent": curve.worst_percent(),
        })
    });
    let spot_sizes = fit.spot_sizes.iter().flat_map(|sizes| {
        sizes.planes.iter().map(|plane| {
            json!({
                "energy_mev": sizes.nominal_mev,
                "gaussian": sizes.gaussian + 1,
                "axis": (["x", "y"][sizes.axis]),
                "upstream_mm": plane.upstream_mm,
                "measured_sigma_mm": plane.measured_mm,
                "model_sigma_mm": plane.model_mm,
                "left_out": plane.left_out,
            })
        })
    });
    let outputs = fit.outputs.iter().map(|output| {
        json!({
            "energy_mev": output.measured.nominal_mev,
            "depth_mm": output.measured.depth_mm,
            "measured_gy": output.measured.dose_gy,
            "model_gy": output.simulated_gy,
        })
    });
    let summary = json!({
        "format_version": 1,
        "program": "lowbeam",
        "version": env!("CARGO_PKG_VERSION"),
        "machine": fit.machine.name,
        "assumed": fit.remarks.assumed,
        "outliers": fit.remarks.outliers,
        "warnings": fit.remarks.warnings,
        "depth_doses": depth_doses.collect::<Value>(),
        "spot_sizes": spot_sizes.collect::<Value>(),
        "outputs": outputs.collect::<Value>(),
        "files": FILES,
    });
    format!("{summary:#}\n")
}
