//! The columns of a dose-influence matrix. Neighbouring spots march in bundles, each on a window of its own.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::batches::{fitting, halving};
use super::column::{Beamlet, BeamletContents};
use super::fields::solve_fields;
use super::part::{Bundle, Part, Parts};
use super::primaries::{self, Primaries};
use super::resolution::Purpose;
use super::tuning::{BUNDLE_SPOTS, BUNDLE_STATE_ROWS};
use crate::Result;
use crate::device::frame::Target;
use crate::device::{Backend, Device, DeviceKind, on_backend};
use crate::model::{Field, Problem, Spot};
use crate::solver::aperture::Collimator;
use crate::solver::beam_frame::{BeamPath, Contribution, Scene, Site, gather};
use crate::solver::observer::{Observer, Progress, report};
use crate::solver::secondaries::Halo;

/// The beamlets of some spots of a field.
///
/// Cells, rows and steps are those of the whole field with its planned protons, so the beamlets add up to its dose even
/// where that depends on the cells. A beamlet does not depend on which others are asked for with it.
pub fn beamlets(
    problem: &Problem,
    field: usize,
    spots: Range<usize>,
    contents: BeamletContents,
    device: &Device,
    observer: Observer,
) -> Result<Vec<Beamlet>> {
    let (scene, field) = (Scene::new(problem), &problem.fields[field]);
    let request = Request { scene: &scene, target: &contents.target(&scene), contents, device };
    if field.apertures.is_empty() {
        request.plain(field, spots, observer)
    } else {
        request.collimated(field, spots, observer)
    }
}

fn one_proton(spot: &Spot) -> Spot {
    Spot { protons: 1.0, ..spot.clone() }
}

struct Request<'a> {
    scene: &'a Scene<'a>,
    target: &'a Target<'a>,
    contents: BeamletContents<'a>,
    device: &'a Device,
}

impl Request<'_> {
    fn plain(&self, field: &Field, spots: Range<usize>, observer: Observer) -> Result<Vec<Beamlet>> {
        let (scene, even) = (self.scene, field.with_spots(field.spots.iter().map(one_proton).collect()));
        let spots_in_use = field.spots.iter().filter(|spot| spot.protons > 0.0).cloned().collect();
        let planned = Field { planned_spots: field.planned_spots.clone(), ..field.with_spots(spots_in_use) };
        let planned = if planned.spots.is_empty() { &even } else { &planned };
        let whole = Bundle { purposes: [Purpose::Beamlets(None); 2], ..Bundle::whole(0, planned) }.parts(scene);
        let size = bundle_spots(&whole.parts);
        let marched = spots.start / size * size..spots.end.next_multiple_of(size).min(field.spots.len());
        let alone = |spot: &Spot| field.with_spots(vec![one_proton(spot)]);
        let beams: Vec<(usize, Field)> = field.spots[marched.clone()].iter().map(alone).enumerate().collect();

        let spacing =
            |wide: bool| whole.parts.iter().find(|part| part.is_wide == wide).map(|part| &part.resolution.spacing);
        let purposes = [false, true].map(|wide| Purpose::Beamlets(spacing(wide)));
        let plan = |beams: &[(usize, Field)]| Bundle { field, beams: beams.to_vec(), purposes }.parts(scene);
        let path = scene.problem.physics.nuclear.then(|| BeamPath::new(scene, &even)).flatten();
        let matrix = Matrix {
            bundles: beams.par_chunks(size).map(plan).collect(),
            beams: &beams,
            first: marched.start,
            size,
            halo: path.and_then(|path| Halo::for_beamlets(scene, &even, path)),
            contents: self.contents,
        };
        let on_cpu = self.device.info().kind == DeviceKind::Cpu;
        let mut beamlets = on_backend!(self.device, |backend| matrix.solve(
            &Site::new(scene, self.target, backend)?,
            on_cpu,
            observer
        ))?;
        beamlets.truncate(spots.end - marched.start);
        Ok(beamlets.split_off(spots.start - marched.start))
    }

    /// Spots that pass all edges untouched are bundled. Each of the others is one or more fields of its own.
    fn collimated(&self, field: &Field, spots: Range<usize>, observer: Observer) -> Result<Vec<Beamlet>> {
        let collimator = Collimator::new(self.scene, field);
        let cut: Vec<Option<Vec<Field>>> =
            field.spots.par_iter().map(|spot| collimator.cut_spot(&one_proton(spot))).collect();
        let whole =
            field.spots.iter().zip(&cut).filter(|(_, cut)| cut.is_none()).map(|(spot, _)| spot.clone()).collect();
        let [first, end] = [spots.start, spots.end].map(|spot| cut[..spot].iter().filter(|cut| cut.is_none()).count());
        let within = |done: usize, count: usize| {
            let all = spots.len() as f64;
            move |now: Progress| {
                observer(Progress { fraction: (done as f64 + now.fraction * count as f64) / all, ..now })
            }
        };
        let (mut done, mut bundled) = (end - first, Vec::new().into_iter());
        if done > 0 {
            bundled = self.plain(&field.with_spots(whole), first..end, &within(0, done))?.into_iter();
        }
        let beamlet = |cut: &Option<Vec<Field>>| {
            let Some(fields) = cut else { return Ok(bundled.next().unwrap_or_default()) };
            let (devices, mut parts) = (std::slice::from_ref(self.device), Vec::new());
            solve_fields(self.scene, self.target, fields, devices, &within(done, 1), |part| parts.push(part))?;
            done += 1;
            Ok(Beamlet::of(parts, self.target, self.contents))
        };
        let mut beamlets: Vec<Beamlet> = cut[spots.clone()].iter().map(beamlet).collect::<Result<_>>()?;
        beamlets.iter_mut().for_each(|beamlet| beamlet.warnings.extend(collimator.warnings.clone()));
        report(observer, 1.0, 0).map(|()| beamlets)
    }
}

/// A power of two, so that blocks of spots can be cut where bundles end.
fn bundle_spots(parts: &[Part]) -> usize {
    let state_rows =
        parts.iter().map(|part| part.resolution.spot_cells(&part.path) * part.resolution.rows as f64).sum::<f64>();
    1 << ((BUNDLE_STATE_ROWS / state_rows) as usize).clamp(1, BUNDLE_SPOTS).ilog2()
}

struct Matrix<'a> {
    /// Each spot alone, with its place here.
    beams: &'a [(usize, Field)],
    /// The first one's place in its field.
    first: usize,
    /// Of `size` beams each.
    bundles: Vec<Parts<'a>>,
    size: usize,
    halo: Option<Halo<'a>>,
    contents: BeamletContents<'a>,
}

impl Matrix<'_> {
    fn solve<B: Backend>(&self, site: &Site<B>, on_cpu: bool, observer: Observer) -> Result<Vec<Beamlet>> {
        let matter = self.halo.as_ref().map(|halo| halo.matter(site)).transpose()?;
        let done = AtomicUsize::new(0);
        let solve = |batch: Range<usize>| {
            // The CPU's batches run side by side, and only whole ones count.
            let under_way = if on_cpu { 0.0 } else { batch.len() as f64 };
            let fraction =
                |own: f64| (done.load(Ordering::Relaxed) as f64 + own * under_way) / self.bundles.len() as f64;
            let overall = |now: Progress| observer(Progress { fraction: fraction(now.fraction), ..now });
            let beamlets = self.solve_batch(site, matter.as_ref(), batch.clone(), &overall)?;
            done.fetch_add(batch.len(), Ordering::Relaxed);
            report(observer, fraction(0.0), 0).map(|()| beamlets)
        };
        let batches = fitting(site.scene, &self.bundles, if on_cpu { 1 } else { usize::MAX });
        let solved: Result<Vec<Vec<Beamlet>>> = if on_cpu {
            batches.into_par_iter().with_max_len(1).map(solve).collect()
        } else {
            batches.into_iter().map(|batch| halving(batch, &solve)).collect()
        };
        Ok(solved?.into_iter().flatten().collect())
    }

    fn solve_batch<B: Backend>(
        &self,
        site: &Site<B>,
        matter: Option<&B::HaloMatter>,
        batch: Range<usize>,
        observer: Observer,
    ) -> Result<Vec<Beamlet>> {
        let beams = &self.beams[batch.start * self.size..self.beams.len().min(batch.end * self.size)];
        let bundles: Vec<&Parts> = self.bundles[batch].iter().collect();
        let Primaries { mut scored, peaks } = primaries::solve(site, &bundles, self.beams.len(), observer)?;
        if let Some((halo, matter)) = self.halo.as_ref().zip(matter) {
            scored.extend(halo.of_beamlets(site, matter, beams, &peaks, (self.first, self.contents.cutoff))?);
        }
        let mut by_beam: Vec<Vec<Contribution>> = beams.iter().map(|_| Vec::new()).collect();
        gather(site, scored)?.into_iter().for_each(|part| by_beam[part.beam - beams[0].0].push(part));
        Ok(by_beam.into_par_iter().map(|parts| Beamlet::of(parts, site.loaded.target, self.contents)).collect())
    }
}
