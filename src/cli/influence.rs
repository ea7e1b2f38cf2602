//! `lowbeam influence`.

use std::path::{Path, PathBuf};

use super::progress;
use super::run::{self, warn};
use crate::case::InfluenceOptions;
use crate::formats::{npy, read_volume};
use crate::output::{self, Influence};
use crate::{Error, Grid, Job, Result, Volume};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    common: run::Args,
    /// Thin out doses below this share of a spot's highest dose
    #[arg(long, default_value_t = Influence::DEFAULT_CUTOFF, value_name = "SHARE")]
    cutoff: f64,
    /// The robustness scenarios, as `lowbeam check` numbers them: 3, or 0,7,14, or all; 0 is the nominal one
    #[arg(long, default_value = "0", value_name = "LIST")]
    scenario: String,
    /// Also write the matrix of LETd times dose
    #[arg(long)]
    let_dose: bool,
    /// Dose to water in place of dose to medium
    #[arg(long)]
    dose_to_water: bool,
    /// Keep only the rows of voxels that overlap this structure; may be given several times
    #[arg(long, value_name = "STRUCTURE")]
    rows: Vec<String>,
    /// Keep only the rows of voxels that overlap this mask: an image on any grid, or .npy on the dose grid
    #[arg(long, value_name = "FILE")]
    mask: Option<PathBuf>,
}

pub fn run(own: &Args) -> Result<()> {
    let (args, job) = (&own.common, own.common.job()?);
    let mut pieces = job.influence_pieces_with(&own.options(&job)?)?;
    let folder = args.out.clone().unwrap_or_else(|| args.case.default_folder("-influence"));
    output::check_folder(&folder, pieces.matrix_files())?;
    pieces.spool_beside(&folder)?;
    args.work(&mut pieces, &folder, &args.open(&job)?)?;
    let matrices = pieces.influences()?;
    warn(&Influence::all_warnings(&matrices)[job.warnings().len()..]);
    progress::commit(Influence::stage(&matrices, &folder)?)?;
    args.tidy(&pieces);

    let (voxels, spots) = (job.grid().voxel_count(), job.setup().places.len());
    let (entries, cutoff) = (matrices.iter().map(Influence::entries).sum::<u64>(), own.cutoff);
    let scenarios = if matrices.len() > 1 { format!(" x {} scenarios", matrices.len()) } else { String::new() };
    args.say(format!("Matrix   {voxels} voxels x {spots} spots{scenarios}, {entries} entries, cut-off {cutoff}"));
    args.say(format!("Results  {}", folder.display()));
    Ok(())
}

impl Args {
    fn options(&self, job: &Job) -> Result<InfluenceOptions> {
        let scenarios = if self.scenario.eq_ignore_ascii_case("all") {
            (0..job.scenario_count()).collect()
        } else {
            let numbers = self.scenario.split(',').map(|number| number.trim().parse().ok()).collect::<Option<_>>();
            numbers.ok_or_else(|| Error::input("--scenario takes numbers with commas between them, or all"))?
        };
        Ok(InfluenceOptions {
            cutoff: self.cutoff,
            scenarios,
            let_dose: self.let_dose,
            dose_to_water: self.dose_to_water,
            structures: self.rows.clone(),
            mask: self.mask.as_ref().map(|path| read_mask(path, job.grid())).transpose()?,
        })
    }
}

fn read_mask(path: &Path, grid: Grid) -> Result<Volume> {
    if !path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("npy")) {
        return read_volume(path);
    }
    let (npy::Array { shape, values }, [nx, ny, nz]) = (npy::read(path)?, grid.shape);
    if shape != [nz, ny, nx] {
        let fault = format!("its shape is {shape:?}, and the dose grid's is {:?}", [nz, ny, nx]);
        return Err(
            Error::input(fault + "; a mask on another grid must be MetaImage, NIfTI or NRRD").at(path.display())
        );
    }
    Ok(Volume { grid, values })
}
