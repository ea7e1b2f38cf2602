//! The library: geometry of cases, and what the observer hears.

use std::ops::ControlFlow;
use std::sync::Mutex;

use lowbeam::{ErrorKind, Grid, Job, Volume};

use crate::support::{SIDE_BEAM, SMALL, case, cpu, difference, solve};

/// The mean and the standard deviation along x and y, in one slice of z.
fn moments(volume: &Volume, slice: usize) -> [[f64; 2]; 2] {
    let Grid { shape: [nx, ny, _], spacing_mm, origin_mm } = volume.grid;
    let values = &volume.values[slice * nx * ny..][..nx * ny];
    [0, 1].map(|a| {
        let at = |i: usize| origin_mm[a] + spacing_mm[a] * [i % nx, i / nx][a] as f64;
        let sum =
            |power| values.iter().enumerate().map(|(i, &value)| f64::from(value) * at(i).powi(power)).sum::<f64>();
        let mean = sum(1) / sum(0);
        [mean, (sum(2) / sum(0) - mean * mean - spacing_mm[a].powi(2) / 12.0).sqrt()]
    })
}

#[test]
fn a_spots_optics_hold_at_its_own_position() {
    // The first beam, which is switched off, fixes the field's plane 100 mm downstream of the second.
    let second = "[[beam]]\nenergy_mev = 50\nsigma_mm = [3, 5]\ndivergence_mrad = [40, 20]\n\
        correlation = [0, -0.8]\nposition_mm = [27, 22, -100]\ndirection = [0, 0, 5]";
    let settings = "phantom.size_mm=[50,50,4] phantom.voxel_mm=1 beam[0].protons=0 physics.nuclear=false";
    let [[x, width], [y, height]] = moments(&solve(&case(&format!("{SMALL}{second}"), settings)).energy(), 0);
    // σ² + 2 ρ σ θ z + θ² z²
    let expected = [27.0, 22.0, (9.0_f64 + 16.0).sqrt(), (25.0_f64 - 16.0 + 4.0).sqrt()];
    for (found, expected) in [x, y, width, height].into_iter().zip(expected) {
        assert!((found - expected).abs() < 0.1, "{found} for {expected}");
    }
}

#[test]
fn boxes_mix_by_volume_and_later_ones_hide_earlier_ones() {
    let mut random = fastrand::Rng::with_seed(7);
    for _ in 0..5 {
        // Faces lie on a lattice of a quarter voxel, so counting its cells gives each voxel's density exactly.
        let mut text = format!("{SMALL}\n");
        let mut boxes = vec![([0; 3], [16; 3], 1.0)];
        for i in 0..4 {
            let low = [0; 3].map(|_| random.i32(-2..12));
            let (high, density) = (low.map(|low| low.max(0) + random.i32(1..9)), 0.3 + random.f64());
            let [min_mm, max_mm] = [low, high].map(|corner| corner.map(|steps| f64::from(steps) / 2.0));
            text += &format!("[[phantom.box]]\nmin_mm = {min_mm:?}\nmax_mm = {max_mm:?}\nmaterial = 'm{i}'\n");
            text += &format!("[materials.m{i}]\ndensity_g_cm3 = {density}\nmass_fractions = {{ H = 0.1, C = 0.9 }}\n");
            boxes.push((low, high, density));
        }
        let results = solve(&case(&text, "phantom.size_mm=8 beam.position_mm=[4,4,0]"));
        for (voxel, (energy, dose)) in results.energy().values.iter().zip(results.dose().values).enumerate() {
            let cells = (0..64).map(|cell| [1, 4, 16].map(|stride| voxel as i32 / stride % 4 * 4 + cell / stride % 4));
            let top =
                |at: [i32; 3]| boxes.iter().rfind(|(low, high, _)| (0..3).all(|a| (low[a]..high[a]).contains(&at[a])));
            let expected = cells.map(|at| top(at).unwrap().2).sum::<f64>() / 64.0;
            let density = f64::from(energy / dose) * 1.602_177e-7 / 8.0;
            assert!((density / expected - 1.0).abs() < 1e-4, "{density} for {expected}");
        }
    }
}

#[test]
fn a_mixed_voxel_stops_protons_as_its_layers_do() {
    let text = format!("{SMALL}[[phantom.box]]\nmin_mm = [0, 0, 3]\nmax_mm = [24, 20, 5]\nhu = 1500");
    let [mixed, layered] = ["2", "[2,2,1]"].map(|voxel_mm| {
        solve(&case(&text, &format!("phantom.voxel_mm={voxel_mm} output.voxel_mm=2 solver.accuracy=standard"))).energy()
    });
    let behind = 3 * 120;
    assert!(difference(&mixed.values[behind..], &layered.values[behind..]) < 0.02);
}

#[test]
fn a_ct_from_memory_equals_the_phantom_of_that_number() {
    let beams = &SMALL[SMALL.find("[[beam]]").unwrap()..];
    let grid = Grid { shape: [12, 10, 15], spacing_mm: [2.0; 3], origin_mm: [1.0; 3] };
    let mut scanned = case(beams, "");
    assert!(scanned.set_ct(Volume { grid, values: vec![0.0; 7] }).is_err());
    assert!(scanned.set_ct(Volume { grid, values: vec![f32::NAN; 1800] }).is_err());
    scanned.set_ct(Volume { grid, values: vec![300.0; 1800] }).unwrap();
    assert!(difference(&solve(&scanned).dose().values, &solve(&case(SMALL, "phantom.hu=300")).dose().values) < 1e-3);
}

#[test]
fn protons_are_set_in_the_order_of_the_beams() {
    let text = format!("{SMALL}{SIDE_BEAM}{}", SIDE_BEAM.replace("[1, 0, 0]", "[0, 0, 1]").replace("[0, 10", "[8, 10"));
    let direct = solve(&case(&text, "beam[0].protons=3 beam[1].protons=0 beam[2].protons=5"));
    assert_eq!(solve(case(&text, "").set_protons(vec![3.0, 0.0, 5.0])).dose(), direct.dose());
    for wrong in [vec![1.0; 2], vec![1.0, -1.0, 1.0], vec![0.0; 3]] {
        assert_eq!(Job::new(case(&text, "").set_protons(wrong)).unwrap_err().kind(), ErrorKind::Input);
    }
}

#[test]
fn the_observer_hears_of_progress_and_can_cancel() {
    for settings in ["", "robustness.scenario.range_percent=2"] {
        let (job, heard) = (Job::new(&case(SMALL, settings)).unwrap(), Mutex::new(0.0_f64));
        let outcome = job.run(&[cpu()], &|progress| {
            *heard.lock().unwrap() = progress.fraction;
            if progress.fraction > 0.3 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        assert_eq!(outcome.unwrap_err().kind(), ErrorKind::Cancelled);
        assert!((0.3..0.9).contains(&*heard.lock().unwrap()));
    }
}

#[test]
fn an_aligned_grid_covers_the_phantom_and_holds_the_same_energy() {
    let total = |volume: Volume| volume.values.iter().sum::<f32>();
    let (own, mut random) = (total(solve(&case(SMALL, "")).energy()), fastrand::Rng::with_seed(5));
    for centre_mm in [[1.5, 4.5, -1.5], [0; 3].map(|_| 100.0 * random.f64() - 50.0), [0.0; 3]] {
        let results = solve(case(SMALL, "output.voxel_mm=3 output.rbe=1.1").align_grid(centre_mm).unwrap());
        let Grid { shape, origin_mm, .. } = results.dose().grid;
        for (a, size_mm) in [24.0, 20.0, 30.0].into_iter().enumerate() {
            let (steps, low_mm) = ((centre_mm[a] - origin_mm[a]) / 3.0, origin_mm[a] - 1.5);
            assert!((steps - steps.round()).abs() < 1e-9 && (-2.999..=0.0).contains(&low_mm));
            assert!((0.0..3.0).contains(&(low_mm + 3.0 * shape[a] as f64 - size_mm + 1e-9)));
        }
        assert!((total(results.energy()) / own - 1.0).abs() < 0.01);
        assert_eq!(results.volume("dose_rbe").unwrap().values.len(), shape.iter().product::<usize>());
    }
}

#[test]
fn arranged_spots_take_the_callers_order_and_weights() {
    let mut arranged = case(&format!("{SMALL}{SIDE_BEAM}"), "");
    for (order, weights) in [(vec![1, 1], vec![1.0; 2]), (vec![1, 0], vec![1.0]), (vec![1, 0], vec![1.0, -1.0])] {
        assert!(arranged.arrange_spots(order, weights).is_err());
    }
    assert!(Job::new(arranged.arrange_spots(vec![0], vec![1.0]).unwrap()).is_err());
    assert!(Job::new(arranged.arrange_spots(vec![0, 1], vec![0.0; 2]).unwrap()).is_err());
    let rows = |case: &lowbeam::Case| -> Vec<String> {
        let table = Job::new(case).unwrap().spots_csv();
        let cells = table.lines().skip(1).map(|line| line.split(',').collect::<Vec<_>>());
        cells.map(|cells| format!("{} {}", cells[2], cells[8])).collect()
    };
    assert_eq!(rows(arranged.arrange_spots(vec![1, 0], vec![3.0, 0.0]).unwrap()), ["40.0000 6.0", "50.0000 0.0"]);
    assert_eq!(rows(arranged.set_protons(vec![7.0, 8.0])), ["40.0000 7.0", "50.0000 8.0"]);
}
