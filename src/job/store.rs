//! A finished piece as bytes, and the folder that keeps such pieces.
//!
//! The bytes are [`MAGIC`], the fingerprint of the inputs, and a gzip stream, whose checksum shows damage. The stream
//! is a series of arrays, each after its length in bytes; the first is a [`Header`] in JSON.

use std::fs;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use bytemuck::Pod;
use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use serde::{Deserialize, Serialize};

use crate::model::{Balance, Factors, Grid, LetSums, Solution};
use crate::{Error, Result};

const MAGIC: &[u8] = b"lowbeam piece 1\n";
const ENDING: &str = "piece";

pub type Fingerprint = [u8; 32];

/// Columns of an influence matrix, one after another.
#[derive(Debug, Default)]
pub struct MatrixBlock {
    pub lengths: Vec<u32>,
    pub voxels: Vec<u32>,
    pub dose_gy: Vec<f32>,
    /// Empty unless it was asked for.
    pub let_dose: Vec<f32>,
    pub warnings: Vec<String>,
}

#[derive(Debug)]
pub enum Payload {
    Dose(Box<Solution>),
    MatrixBlock(MatrixBlock),
}

#[derive(Debug)]
pub struct Outcome {
    pub payload: Payload,
    pub device: String,
    pub seconds: f64,
}

#[derive(Serialize, Deserialize)]
struct Header {
    index: usize,
    device: String,
    seconds: f64,
    warnings: Vec<String>,
    dose: Option<DoseHeader>,
}

#[derive(Serialize, Deserialize)]
struct DoseHeader {
    grid: Grid,
    balance_mev: [f64; 3],
    factors: Option<(f64, Grid, usize)>,
    chosen: Vec<(String, Option<f64>)>,
}

pub fn encode(fingerprint: &Fingerprint, index: usize, outcome: &Outcome) -> Result<Vec<u8>> {
    let mut header =
        Header { index, device: outcome.device.clone(), seconds: outcome.seconds, warnings: Vec::new(), dose: None };
    // A dose is mostly zeros, and a sparse matrix has none.
    let (level, arrays): (_, Vec<&[u8]>) = match &outcome.payload {
        Payload::MatrixBlock(MatrixBlock { lengths, voxels, dose_gy, let_dose, warnings }) => {
            header.warnings.clone_from(warnings);
            (Compression::none(), vec![bytes_of(lengths), bytes_of(voxels), bytes_of(dose_gy), bytes_of(let_dose)])
        }
        Payload::Dose(solution) => {
            let Solution { grid, balance, let_sums, factors, .. } = &**solution;
            header.dose = Some(DoseHeader {
                grid: *grid,
                balance_mev: [balance.in_mev, balance.deposited_mev, balance.escaped_mev],
                factors: factors.as_ref().map(|factors| (factors.energy_mev, factors.grid, factors.angular_order)),
                chosen: solution.chosen.iter().map(|(key, value)| (key.clone(), Some(*value))).collect(),
            });
            header.warnings.clone_from(&solution.warnings);
            let (let_sums, factors) = (let_sums.as_ref(), factors.as_ref());
            let floats = [
                Some(&solution.energy_mev),
                solution.energy_to_water_mev.as_ref(),
                solution.uncollided_mev.as_ref(),
                let_sums.map(|sums| &sums.energy_mev),
                let_sums.map(|sums| &sums.medium),
                let_sums.map(|sums| &sums.water),
                factors.map(|factors| &factors.spatial_basis),
                factors.map(|factors| &factors.singular_values),
                factors.map(|factors| &factors.angular_basis),
                Some(&solution.march),
            ];
            let arrays = floats.into_iter().map(|array| array.map_or(&[][..], |array| bytes_of(array)));
            (Compression::fast(), arrays.chain([bytes_of(&solution.ranks)]).collect())
        }
    };
    let write = || {
        let mut stream = GzEncoder::new([MAGIC, fingerprint].concat(), level);
        for array in [serde_json::to_vec(&header)?.as_slice()].into_iter().chain(arrays) {
            stream.write_all(&(array.len() as u64).to_le_bytes())?;
            stream.write_all(array)?;
        }
        stream.finish()
    };
    write().map_err(|cause: io::Error| Error::solver(format!("cannot store a piece: {cause}")))
}

fn bytes_of<T: Pod>(values: &[T]) -> &[u8] {
    bytemuck::cast_slice(values)
}

/// The piece's index, which is below `count`, and what it holds.
pub fn decode(fingerprint: &Fingerprint, count: usize, bytes: &[u8]) -> Result<(usize, Outcome)> {
    let damaged = || Error::input("the piece is damaged");
    let piece = parse(GzDecoder::new(stream(fingerprint, bytes)?.ok_or_else(damaged)?));
    piece.ok().filter(|&(index, _)| index < count).ok_or_else(damaged)
}

/// What follows the fingerprint, if the bytes get that far.
fn stream<'a>(fingerprint: &Fingerprint, bytes: &'a [u8]) -> Result<Option<&'a [u8]>> {
    match bytes.strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk::<32>) {
        Some((own, _)) if own != fingerprint => {
            Err(Error::input("the piece was made from other inputs, or by another version of lowbeam"))
        }
        rest => Ok(rest.map(|(_, stream)| stream)),
    }
}

fn parse(mut stream: impl Read) -> io::Result<(usize, Outcome)> {
    let header: Header = serde_json::from_slice(&array::<u8>(&mut stream)?)?;
    let warnings = header.warnings;
    let payload = match header.dose {
        None => Payload::MatrixBlock(MatrixBlock {
            lengths: array(&mut stream)?,
            voxels: array(&mut stream)?,
            dose_gy: array(&mut stream)?,
            let_dose: array(&mut stream)?,
            warnings,
        }),
        Some(DoseHeader { grid, balance_mev: [in_mev, deposited_mev, escaped_mev], factors, chosen }) => {
            let mut floats: [Vec<f32>; 10] = Default::default();
            floats.iter_mut().try_for_each(|place| array(&mut stream).map(|values| *place = values))?;
            let [
                energy_mev,
                to_water,
                uncollided,
                let_mev,
                medium,
                water,
                spatial_basis,
                singular_values,
                angular_basis,
                march,
            ] = floats;
            let present = |values: Vec<f32>| (!values.is_empty()).then_some(values);
            Payload::Dose(Box::new(Solution {
                grid,
                energy_mev,
                energy_to_water_mev: present(to_water),
                uncollided_mev: present(uncollided),
                let_sums: present(let_mev).map(|energy_mev| LetSums { energy_mev, medium, water }),
                factors: factors.map(|(energy_mev, grid, angular_order)| Factors {
                    energy_mev,
                    grid,
                    angular_order,
                    spatial_basis,
                    singular_values,
                    angular_basis,
                }),
                ranks: array(&mut stream)?,
                march,
                balance: Balance { in_mev, deposited_mev, escaped_mev },
                chosen: chosen.into_iter().map(|(key, value)| (key, value.unwrap_or(f64::NAN))).collect(),
                warnings,
            }))
        }
    };
    // The checksum is tested at the end of the stream.
    io::copy(&mut stream, &mut io::sink())?;
    Ok((header.index, Outcome { payload, device: header.device, seconds: header.seconds }))
}

/// Memory grows with what is really there, not with the length that a damaged piece claims.
fn array<T: Pod>(stream: &mut impl Read) -> io::Result<Vec<T>> {
    let (mut length, mut bytes) = ([0; 8], Vec::new());
    stream.read_exact(&mut length)?;
    stream.take(u64::from_le_bytes(length)).read_to_end(&mut bytes)?;
    Ok(bytes.chunks_exact(size_of::<T>()).map(bytemuck::pod_read_unaligned).collect())
}

#[derive(Debug)]
pub struct Store {
    folder: PathBuf,
    fingerprint: Fingerprint,
}

impl Store {
    /// The store, and the indices of the sound pieces in it. The folder is made when the first piece comes.
    pub fn open(folder: &Path, fingerprint: Fingerprint, count: usize) -> Result<(Self, Vec<usize>)> {
        let (store, mut kept) = (Self { folder: folder.into(), fingerprint }, Vec::new());
        let entries = match fs::read_dir(folder) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok((store, kept)),
            entries => entries.map_err(|cause| Error::io(folder, cause))?,
        };
        for path in entries.flatten().map(|entry| entry.path()).filter(|path| path.extension() == Some(ENDING.as_ref()))
        {
            let bytes = fs::read(&path).map_err(|cause| Error::io(&path, cause))?;
            if let Err(foreign) = stream(&fingerprint, &bytes) {
                let remedy = format!("delete the .{ENDING} files there to start afresh, or choose another folder");
                return Err(Error::input(format!("{}: {foreign}; {remedy}", path.display())));
            }
            let index = decode(&fingerprint, count, &bytes).ok().map(|(index, _)| index);
            kept.extend(index.filter(|&index| store.path(index) == path));
        }
        Ok((store, kept))
    }

    fn path(&self, index: usize) -> PathBuf {
        self.folder.join(format!("{index:05}.{ENDING}"))
    }

    /// A piece that an interruption cuts short fails its checksum, and is solved again.
    pub fn save(&self, index: usize, bytes: &[u8]) -> Result<()> {
        let path = self.path(index);
        fs::create_dir_all(&self.folder).and_then(|()| fs::write(&path, bytes)).map_err(|cause| Error::io(&path, cause))
    }

    pub fn load(&self, index: usize, count: usize) -> Result<Outcome> {
        let path = self.path(index);
        let bytes = fs::read(&path).map_err(|cause| Error::io(&path, cause))?;
        decode(&self.fingerprint, count, &bytes).map(|(_, outcome)| outcome).map_err(|error| error.at(path.display()))
    }

    /// Removes the pieces, and the folder if nothing else is in it.
    pub fn discard(&self, count: usize) {
        (0..count).for_each(|index| drop(fs::remove_file(self.path(index))));
        let _ = fs::remove_dir(&self.folder);
    }
}
