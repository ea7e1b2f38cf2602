use crate::device::{Backend, Cpu, testing};
use crate::model::{Field, Problem, Slab, Solution, Spot};
use crate::physics::secondaries::{Kind, emit, nonelastic_shares};
use crate::physics::{WATER, water};
use crate::solver::beam_frame::Scene;
use crate::solver::testing::*;

#[test]
fn secondaries_carry_the_energy_that_the_cross_sections_take() {
    for energy_mev in [12.0, 40.0, 100.0, 240.0] {
        let (rates, mut carried, mut deflected) = (water().nuclear_mm(energy_mev), 0.0, 0.0);
        let local = emit(energy_mev, 0.5, 2.0, |secondary| {
            assert!(secondary.cosine.abs() <= 1.0 && (0.0..energy_mev).contains(&secondary.energy_mev));
            carried += secondary.rate_mm * secondary.energy_mev;
            deflected += if secondary.kind == Kind::Deflected { secondary.rate_mm } else { 0.0 };
        });
        let charged: f64 = nonelastic_shares(energy_mev).iter().sum();
        let expected =
            energy_mev * (0.5 * rates.proton_elastic + 2.0 * (rates.nucleus_elastic + charged * rates.nonelastic));
        assert!(((carried + local) / expected - 1.0).abs() < 1e-9);
        assert!((deflected / (2.0 * rates.nucleus_elastic) - 1.0).abs() < 1e-9);
    }
}

fn secondaries<B: Backend>(problem: &Problem, backend: &B) -> Solution {
    let mut problem = problem.clone();
    (problem.physics.nuclear, problem.wanted.letd) = (true, true);
    let mut solution = Solution::empty(problem.dose_grid, &problem.wanted);
    super::add_to(&Scene::new(&problem), backend, &mut solution).unwrap();
    solution
}

/// Every secondary of one proton in water, followed on its own with no bins, rings or lattice. Calls `each` with
/// the depth, the distance from the axis and the energy of each deposit.
fn follow_one_by_one(energy_mev: f64, mut each: impl FnMut(f64, f64, f64)) {
    let (range_mm, mut primaries) = (water().range_mm(energy_mev), 1.0);
    for depth_mm in (0..100).map(|i| range_mm * (f64::from(i) + 0.5) / 100.0) {
        let (energy_mev, step_mm) = (water().energy_mev(range_mm - depth_mm), range_mm / 100.0);
        let local_mev = emit(energy_mev, 1.0, 1.0, |secondary| {
            let nucleons = if secondary.kind == Kind::Deuteron { 2.0 } else { 1.0 };
            let (own_mm, mut number) =
                (water().range_mm(secondary.energy_mev / nucleons), primaries * secondary.rate_mm * step_mm);
            for piece in (0..40).map(f64::from) {
                let [before, after] =
                    [piece, piece + 1.0].map(|i| nucleons * water().energy_mev(own_mm * (1.0 - i / 40.0)));
                let (middle_mev, gone_mm) = ((before + after) / 2.0, nucleons * own_mm * (piece + 0.5) / 40.0);
                let rates = water().nuclear_mm(middle_mev);
                let [elastic, nonelastic] =
                    [rates.proton_elastic, rates.nonelastic].map(|rate| rate * nucleons * own_mm / 40.0);
                let charged = elastic + nonelastic * nonelastic_shares(middle_mev).iter().sum::<f64>();
                let aside_mm = gone_mm * (1.0 - secondary.cosine.powi(2)).sqrt();
                each(depth_mm + gone_mm * secondary.cosine, aside_mm, number * (before - after + charged * middle_mev));
                number *= 1.0 - elastic - nonelastic;
            }
        });
        each(depth_mm, 0.0, primaries * local_mev * step_mm);
        let rates = water().nuclear_mm(energy_mev);
        primaries *= (-(rates.proton_elastic + rates.nucleus_elastic + rates.nonelastic) * step_mm).exp();
    }
}

#[test]
fn the_lattice_puts_the_energy_where_single_secondaries_do() {
    for energy_mev in [70.0, 180.0] {
        let voxel_mm = water().range_mm(energy_mev) / 40.0;
        let solution =
            secondaries(&water_tank([41, 41, 48], voxel_mm, vec![spot(energy_mev, 1.5 * voxel_mm)]), &Cpu::new());
        // In slabs of a tenth of the range: the energy, and that times the square of its distance from the axis.
        let (mut expected, mut found) = ([[0.0; 2]; 12], [[0.0; 2]; 12]);
        let add = |slabs: &mut [[f64; 2]; 12], depth_mm: f64, square_mm2: f64, energy_mev: f64| {
            if let Some(slab) = slabs.get_mut((depth_mm / voxel_mm / 4.0).floor() as isize as usize) {
                *slab = [slab[0] + energy_mev, slab[1] + energy_mev * square_mm2];
            }
        };
        follow_one_by_one(energy_mev, |depth_mm, aside_mm, energy| {
            add(&mut expected, depth_mm, aside_mm.powi(2) + 2.0 * (1.5 * voxel_mm).powi(2), energy);
        });
        for (voxel, &energy) in solution.energy_mev.iter().enumerate() {
            let [x, y, z] = solution.grid.centre_mm(solution.grid.voxel(voxel));
            add(&mut found, z, x * x + y * y, energy.into());
        }
        let most = expected.iter().map(|slab| slab[0]).fold(0.0, f64::max);
        let [found_mev, expected_mev] = [found, expected].map(|slabs| slabs.iter().map(|slab| slab[0]).sum::<f64>());
        assert!((found_mev / expected_mev - 1.0).abs() < 0.02, "{found_mev} against {expected_mev}");
        for (found, expected) in found.iter().zip(expected).take(9) {
            assert!((found[0] - expected[0]).abs() < 0.04 * most, "{found:?} against {expected:?}");
            let ratio = (found[1] / found[0] / (expected[1] / expected[0])).sqrt();
            assert!((ratio - 1.0).abs() < 0.1, "{energy_mev} MeV: {ratio} of the width");
        }
    }
}

/// As much energy passes a slab beside the beam as passes its equivalent of water.
#[test]
fn the_halo_sees_the_matter_beside_the_beam() {
    let beyond = |beside: u16, from_mm: f64| {
        let material = |[x, _, _]: [f64; 3]| if (8.0..14.0).contains(&x) { beside } else { IN_WATER };
        let problem =
            phantom([50, 40, 60], 2.0, material, vec![field([0.0; 3], [0.0, 0.0, 1.0], vec![spot(120.0, 2.5)])]);
        let solution = secondaries(&problem, &Cpu::new());
        let x = |voxel: usize| solution.grid.centre_mm(solution.grid.voxel(voxel))[0];
        solution
            .energy_mev
            .iter()
            .enumerate()
            .filter(|&(voxel, _)| x(voxel) > from_mm)
            .map(|(_, energy)| energy)
            .sum::<f32>()
    };
    // 6 mm of this bone stop as much as 10 mm of water, and of lung as much as 1.6 mm.
    for (beside, water_mm) in [(IN_BONE, 10.0), (IN_LUNG, 2.0)] {
        let ratio = beyond(beside, 14.0) / beyond(IN_WATER, 8.0 + water_mm);
        assert!((0.87..1.13).contains(&ratio), "{ratio} behind the equal of {water_mm} mm");
    }
}

fn behind_a_shifter() -> Problem {
    let spots = [[-8.0, 0.0], [0.0, 6.0], [8.0, -3.0]]
        .map(|position_mm| Spot { position_mm, ..spot(110.0 + position_mm[0], 4.0) });
    let shifter = Slab { start_mm: -90.0, thickness_mm: 30.0, composition: WATER, density_g_cm3: 1.0 };
    let beam = Field { nozzle_mm: Some(-90.0), slabs: vec![shifter], ..field([0.0; 3], [0.0, 0.0, 1.0], spots.into()) };
    phantom([40, 40, 28], 3.0, |[x, _, z]| if x > 6.0 && z < 18.0 { IN_BONE } else { IN_WATER }, vec![beam])
}

#[test]
fn a_range_shifter_makes_the_secondaries_of_the_same_plate_in_the_phantom() {
    let shifted = behind_a_shifter();
    let material = |[x, _, z]: [f64; 3]| match z {
        30.0..90.0 => IN_AIR,
        90.0..108.0 if x > 6.0 => IN_BONE,
        _ => IN_WATER,
    };
    let inside =
        phantom([40, 40, 58], 3.0, material, vec![field([0.0; 3], [0.0, 0.0, 1.0], shifted.fields[0].spots.clone())]);
    let [shifted, inside] = [shifted, inside]
        .map(|problem| secondaries(&problem, &Cpu::new()))
        .map(|s| depth_curve(&s.grid, &s.energy_mev));
    let [shifted, inside] =
        [&shifted[..], &inside[30..]].map(|curve| curve.iter().map(|&sum| sum as f32).collect::<Vec<_>>());
    assert!(difference(&shifted, &inside) < 0.06, "{shifted:?} against {inside:?}");
}

#[test]
fn the_shaders_agree_with_the_cpu() {
    let Some(gpu) = testing::gpu() else { return };
    let problem = behind_a_shifter();
    let [cpu, first, second] =
        [secondaries(&problem, &Cpu::new()), secondaries(&problem, &gpu), secondaries(&problem, &gpu)];
    assert_eq!(first, second);
    assert!(difference(&first.energy_mev, &cpu.energy_mev) < 1e-3);
    assert!(difference(&first.let_sums.unwrap().water, &cpu.let_sums.unwrap().water) < 1e-3);
}

#[test]
fn nuclei_build_the_dose_up_lower_the_peak_and_make_a_halo() {
    let mut problem = water_tank([70, 70, 60], 2.0, vec![spot(120.0, 4.0)]);
    let without = solved(&problem);
    problem.physics.nuclear = true;
    let with = solved(&problem);

    // Only neutrals and binding escape from a tank this large. To first order they take:
    let (range_mm, mut survival, mut neutral_mev) = (water().range_mm(120.0), 1.0, 0.0);
    for energy in (0..1000).rev().map(|i| water().energy_mev(range_mm * (f64::from(i) + 0.5) / 1000.0)) {
        let rates = water().nuclear_mm(energy);
        neutral_mev += survival * rates.nonelastic * range_mm / 1000.0
            * energy
            * (1.0 - nonelastic_shares(energy).iter().sum::<f64>());
        survival *= (-(rates.nonelastic + rates.proton_elastic) * range_mm / 1000.0).exp();
    }
    let ratio = with.balance.escaped_mev / neutral_mev;
    assert!((0.95..1.2).contains(&ratio), "{ratio}");

    let [off, on] = [&without, &with].map(|solution| depth_curve(&solution.grid, &solution.energy_mev));
    assert!(on[0] > off[0] && on[10] / off[10] > 1.02 * on[0] / off[0]);
    let peak = |curve: &[f64]| curve.iter().copied().fold(0.0, f64::max);
    assert!((0.78..0.88).contains(&(peak(&on) / peak(&off))), "{}", peak(&on) / peak(&off));
    let aside = with.grid.index([35, 48, 30]);
    assert!(with.energy_mev[aside] > 0.0 && with.energy_mev[aside] > 10.0 * without.energy_mev[aside]);
}

#[test]
fn secondaries_do_not_show_the_grain_of_a_rough_bone() {
    let halo = |grain_mm: f64| {
        let material = |[x, y, z]: [f64; 3]| {
            let sign = if (((x / 2.0).floor() + (y / 2.0).floor()) as i64) % 2 == 0 { 1.0 } else { -1.0 };
            if z < 8.0 + sign * grain_mm { IN_BONE } else { IN_WATER }
        };
        let fields = vec![field([0.0; 3], [0.0, 0.0, 1.0], vec![spot(110.0, 3.5)])];
        secondaries(&phantom([30, 30, 50], 2.0, material, fields), &Cpu::new()).energy_mev.split_off(30 * 30 * 10)
    };
    // Where its teeth lie must not show.
    let worst = difference(&halo(4.0), &halo(-4.0));
    assert!(worst < 0.05, "{worst}");
}
