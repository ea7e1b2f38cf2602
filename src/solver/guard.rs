//! Protects the first user of a GPU: a self-check before it is trusted, and the CPU in its place if it fails.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::solve_on;
use crate::analysis::maximum;
use crate::device::{Device, DeviceKind};
use crate::model::*;
use crate::physics::WATER;
use crate::{Error, ErrorKind, Result};

/// The most by which a voxel of the self-check may differ from the CPU's, as a share of the maximum. Rounding changes
/// the choice of a basis, which alone can make 1 %.
const AGREEMENT: f32 = 0.02;
const PASSED: &str = "passed\n";

/// Runs `work` on `devices` once they have passed their self-check. If they were chosen by `auto` and fail, then or
/// later, it runs on the CPU, and a warning comes with its result.
pub fn guarded<T>(
    devices: &[Device],
    settings: &Settings,
    work: impl Fn(&[Device]) -> Result<T>,
) -> Result<(T, Option<String>)> {
    let failure = match devices.iter().find_map(Device::failure) {
        Some(failure) => failure.to_owned(),
        None => match devices
            .iter()
            .try_for_each(|device| check(device, settings, folder().as_deref()))
            .and_then(|()| work(devices))
        {
            Err(error) if error.kind() == ErrorKind::Device && devices.iter().all(Device::may_fall_back) => {
                error.to_string()
            }
            outcome => return outcome.map(|outcome| (outcome, None)),
        },
    };
    devices.iter().for_each(|device| device.give_up(&failure));
    Ok((work(&[Device::cpu()])?, Some(format!("this result is the CPU's, because on the GPU: {failure}"))))
}

/// Where outcomes are remembered. Without it, every process checks again.
fn folder() -> Option<PathBuf> {
    let own = if cfg!(test) { None } else { dirs::cache_dir().map(|cache| cache.join("lowbeam")) };
    std::env::var_os("LOWBEAM_CACHE").map(PathBuf::from).or(own)
}

/// Each method has shaders of its own, and so a check of its own.
fn check(device: &Device, settings: &Settings, folder: Option<&Path>) -> Result<()> {
    if device.info().kind == DeviceKind::Cpu || settings.method == Method::FullRank {
        return Ok(());
    }
    let scheme = if settings.method == Method::Energy { settings.scheme } else { Scheme::Improved };
    let subject =
        serde_json::json!([env!("CARGO_PKG_VERSION"), device.info().name, settings.method, scheme]).to_string();
    let digest: String = Sha256::digest(subject)[..8].iter().map(|byte| format!("{byte:02x}")).collect();
    let path = folder.map(|folder| folder.join(format!("self-check-{digest}.txt")));
    let remembered = device.verdict(&digest).or_else(|| std::fs::read_to_string(path.as_ref()?).ok());
    let verdict = match remembered.filter(|verdict| verdict.ends_with('\n')) {
        Some(verdict) => verdict,
        None => {
            let verdict = examine(device, &small_problem(settings.method, scheme))?;
            // A folder that cannot be written costs only the next check.
            _ = folder.map(std::fs::create_dir_all);
            _ = path.as_ref().map(|path| std::fs::write(path, &verdict));
            verdict
        }
    };
    device.set_verdict(digest.clone(), verdict.clone());
    if verdict == PASSED {
        return Ok(());
    }
    let again = path.map(|_| format!(". To check again, delete self-check-{digest}.txt in lowbeam's cache folder"));
    Err(Error::device(format!(
        "{} failed its self-check: {}. Update its driver, or use the device `cpu`{}",
        device.info().name,
        verdict.trim(),
        again.unwrap_or_default()
    )))
}

/// The verdict, as a line. A device that is lost or full gets none, since that may pass.
fn examine(device: &Device, problem: &Problem) -> Result<String> {
    let on = |device: &Device| solve_on(problem, std::slice::from_ref(device), &|_| ControlFlow::Continue(()));
    let expected = on(&Device::cpu())?.energy_mev;
    match on(device) {
        Ok(found) => Ok(verdict(&found.energy_mev, &expected)),
        Err(error) if error.kind() == ErrorKind::Solver => Ok("a small test dose diverged\n".into()),
        Err(error) => Err(error),
    }
}

fn verdict(found: &[f32], expected: &[f32]) -> String {
    let bound = AGREEMENT * maximum(expected);
    match found.len() - found.iter().zip(expected).filter(|&(a, b)| (a - b).abs() <= bound).count() {
        0 => PASSED.into(),
        wrong => format!("{wrong} voxels of a small test dose differ from the CPU's by over {} %\n", 100.0 * AGREEMENT),
    }
}

/// A beam along the edge of a dense plate in water, with nuclear interactions.
fn small_problem(method: Method, scheme: Scheme) -> Problem {
    let grid = Grid::from_corner([-10.0, -10.0, 0.0], [2.0; 3], [10, 10, 14]);
    let in_plate = |[x, _, z]: [f64; 3]| u16::from(x > 0.0 && (4.0..8.0).contains(&z));
    let profile = vec![Gaussian { weight: 1.0, optics: [Optics::parallel(3.0); 2] }];
    let field = Field {
        name: "self-check".into(),
        origin_mm: [0.0; 3],
        axes: [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]],
        source_distance_mm: [f64::INFINITY; 2],
        spots: vec![Spot { energy_mev: 50.0, energy_sigma_mev: 2.5, position_mm: [0.0; 2], profile, protons: 1.0 }],
        ..Field::default()
    };
    let angular_order = (method == Method::Energy).then_some(31);
    Problem {
        medium: Medium {
            grid,
            compositions: vec![WATER],
            materials: [1.0, 1.5].map(|density_g_cm3| Material { composition: 0, density_g_cm3 }).into(),
            voxels: (0..grid.voxel_count()).map(|voxel| in_plate(grid.centre_mm(grid.voxel(voxel)))).collect(),
        },
        fields: vec![field],
        physics: Physics { scattering: Scattering::Boltzmann, nuclear: true },
        settings: Settings { method, scheme, angular_order, accuracy: Accuracy::Fast, ..Settings::default() },
        dose_grid: grid,
        wanted: Wanted::default(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::device::{Opened, testing};
    use crate::solver::{beamlets, solve};

    #[test]
    fn a_wrong_or_broken_dose_fails() {
        assert_eq!(verdict(&[0.01, 1.01], &[0.0, 1.0]), PASSED);
        for found in [[0.03, 1.0], [0.0, f32::NAN], [f32::INFINITY, 1.0], [0.0, 0.0]] {
            assert_ne!(verdict(&found, &[0.0, 1.0]), PASSED);
        }
    }

    #[test]
    fn the_shaders_pass_with_room_to_spare() {
        let Some(device) = testing::device(false) else { return };
        for (method, scheme) in
            [(Method::Depth, Scheme::Improved), (Method::Energy, Scheme::Improved), (Method::Energy, Scheme::Paper)]
        {
            let problem = small_problem(method, scheme);
            let found = solve_on(&problem, std::slice::from_ref(&device), &|_| ControlFlow::Continue(())).unwrap();
            let worst = crate::solver::testing::difference(
                &found.energy_mev,
                &crate::solver::testing::solved(&problem).energy_mev,
            );
            assert!(worst < AGREEMENT / 4.0, "{method:?}, {scheme:?}: {worst}");
        }
    }

    #[test]
    fn the_outcome_is_remembered() {
        let (folder, settings) = (tempfile::tempdir().unwrap(), Settings::default());
        let checked = || {
            let device = testing::device(false)?;
            Some((check(&device, &settings, Some(folder.path())), device.meter().take().dispatches()))
        };
        let Some(first) = checked() else { return };
        assert!(matches!((first, checked()), ((Ok(()), 1..), Some((Ok(()), 0)))));

        let path = std::fs::read_dir(&folder).unwrap().next().unwrap().unwrap().path();
        std::fs::write(&path, verdict(&[2.0], &[1.0])).unwrap();
        let error = checked().unwrap().0.unwrap_err();
        assert!(error.kind() == ErrorKind::Device && error.to_string().contains("failed its self-check"), "{error}");
        // A file that was cut short is no verdict.
        std::fs::write(&path, "pas").unwrap();
        assert!(matches!(checked(), Some((Ok(()), 1..))));
    }

    #[test]
    fn a_lost_gpu_is_an_error_unless_auto_chose_it() {
        let (problem, go_on) = (small_problem(Method::Depth, Scheme::Improved), |_| ControlFlow::Continue(()));
        for by_auto in [false, true] {
            let Some(device) = testing::device(by_auto) else { return };
            let devices = [device];
            assert_eq!(solve(&problem, &devices, &go_on).unwrap().warnings, Vec::<String>::new());
            let Opened::Gpu(gpu) = devices[0].opened() else { unreachable!() };
            gpu.lose();
            let (dose, columns) = (
                solve(&problem, &devices, &go_on),
                beamlets(&problem, 0, 0..1, Default::default(), &devices[0], &go_on),
            );
            if by_auto {
                let (dose, columns) = (dose.unwrap(), columns.unwrap());
                assert_eq!(dose.energy_mev, crate::solver::testing::solved(&problem).energy_mev);
                assert!(dose.warnings[0].contains("the CPU's") && columns[0].warnings == dose.warnings);
                assert!(devices[0].description().starts_with("cpu"));
            } else {
                assert_eq!([dose.unwrap_err().kind(), columns.unwrap_err().kind()], [ErrorKind::Device; 2]);
            }
        }
    }
}
