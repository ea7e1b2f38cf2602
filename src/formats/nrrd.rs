//! NRRD: .nrrd, or .nhdr with a data file.

use std::io::BufRead;
use std::path::Path;

use flate2::bufread::MultiGzDecoder;

use super::header::{self, Header};
use super::placement::{Image, Placement};
use super::samples::{self, Sample};
use super::text::quoted;
use crate::error::{Error, Result};

pub const MAGIC: &[u8] = b"NRRD000";

pub(super) fn label(mut reader: impl BufRead) -> Option<String> {
    Header::read(&mut reader, ':', str::is_empty).ok()?.get(&["content"]).map(str::to_owned)
}

/// A separate data file is looked for in `folder`.
pub(super) fn parse(mut reader: impl BufRead, folder: &Path) -> Result<Image> {
    let header = Header::read(&mut reader, ':', str::is_empty)?;
    let placement = placement(&header)?;
    let (sample, count) = (sample(header.require("type")?)?, samples::count(&placement.shape)?);
    for keys in [["byte skip", "byteskip"], ["line skip", "lineskip"]] {
        if header.get(&keys).is_some_and(|skip| skip != "0") {
            return Err(Error::input(format!("\"{}\" is not supported; save it as one .nrrd file", keys[0])));
        }
    }
    let encoding = header.require("encoding")?.to_lowercase();
    if !matches!(encoding.as_str(), "raw" | "gzip" | "gz") {
        return Err(Error::input(format!("encoding {} is not supported; save it as raw or gzip", quoted(&encoding))));
    }
    let big_endian = sample.bytes() > 1 && header.require("endian")?.eq_ignore_ascii_case("big");
    let decode = |reader: &mut dyn BufRead| match encoding.as_str() {
        "raw" => sample.read(reader, count, big_endian),
        _ => sample.read(MultiGzDecoder::new(reader), count, big_endian),
    };
    let values = match header.get(&["data file", "datafile"]) {
        Some(name) => header::read_detached(folder, name, |reader, _| decode(reader))?,
        None => decode(&mut reader)?,
    };
    Ok(Image { placement, values, warning: None })
}

fn placement(header: &Header) -> Result<Placement> {
    let shape = header.shape("dimension", "sizes")?;
    let signs = match header.get(&["space"]).map(str::to_lowercase).as_deref() {
        None | Some("left-posterior-superior" | "lps" | "scanner-xyz" | "3d-right-handed") => [1.0, 1.0, 1.0],
        Some("right-anterior-superior" | "ras") => [-1.0, -1.0, 1.0],
        Some("left-anterior-superior" | "las") => [1.0, -1.0, 1.0],
        Some(space) => return Err(Error::input(format!("space {} is not supported; use LPS or RAS", quoted(space)))),
    };
    let units = header.get(&["space units", "units"]).unwrap_or_default();
    if units.split(['"', ' ']).any(|unit| !matches!(unit, "" | "mm")) {
        return Err(Error::input(format!("its units are {}; save it in mm", quoted(units))));
    }
    let (directions, first): ([f64; 9], _) = match header.numbers(&["space directions"])? {
        Some(directions) => (directions, [0.0; 3]),
        None => by_axes(header, shape).map(|([x, y, z], first)| ([x, 0.0, 0.0, 0.0, y, 0.0, 0.0, 0.0, z], first))?,
    };
    let origin: [f64; 3] = header.numbers(&["space origin"])?.unwrap_or(first);
    Ok(Placement {
        shape,
        steps_mm: [0, 1, 2].map(|index| [0, 1, 2].map(|a| signs[a] * directions[3 * index + a])),
        origin_mm: [0, 1, 2].map(|a| signs[a] * origin[a]),
    })
}

/// The spacings and the first voxel's centre in a header that describes each axis by itself. The ends of an axis are
/// the outer faces of its voxels, unless it is centred on nodes.
fn by_axes(header: &Header, shape: [usize; 3]) -> Result<([f64; 3], [f64; 3])> {
    let known =
        |keys: &[&str]| Ok::<_, Error>(header.numbers::<f64, 3>(keys)?.filter(|x| !x.iter().all(|x| x.is_nan())));
    let (mins, maxs) = (known(&["axis mins", "axismins"])?, known(&["axis maxs", "axismaxs"])?);
    let centerings: Vec<&str> = header.get(&["centerings", "centers"]).unwrap_or_default().split_whitespace().collect();
    let margins =
        [0, 1, 2].map(|a| if centerings.get(a).is_some_and(|c| c.eq_ignore_ascii_case("node")) { 0.0 } else { 0.5 });
    let between_ends = mins
        .zip(maxs)
        .map(|(mins, maxs)| [0, 1, 2].map(|a| (maxs[a] - mins[a]) / (shape[a] as f64 - 1.0 + 2.0 * margins[a])));
    let spacings = known(&["spacings"])?.or(between_ends).ok_or_else(|| {
        Error::input("its header has neither \"space directions\" nor \"spacings\"; add the voxel size")
    })?;
    Ok((spacings, mins.map_or([0.0; 3], |mins| [0, 1, 2].map(|a| mins[a] + margins[a] * spacings[a]))))
}

fn sample(name: &str) -> Result<Sample> {
    let lower = name.to_lowercase();
    Ok(match lower.trim_end_matches("_t").trim_end_matches(" int") {
        "uchar" | "unsigned char" | "uint8" => Sample::U8,
        "signed char" | "int8" => Sample::I8,
        "ushort" | "unsigned short" | "uint16" => Sample::U16,
        "short" | "signed short" | "int16" => Sample::I16,
        "uint" | "unsigned" | "uint32" => Sample::U32,
        "int" | "signed" | "int32" => Sample::I32,
        "ulonglong" | "unsigned long long" | "uint64" => Sample::U64,
        "longlong" | "long long" | "signed long long" | "int64" => Sample::I64,
        "float" => Sample::F32,
        "double" => Sample::F64,
        _ => return Err(Error::input(format!("type {} is unknown; save it as float", quoted(name)))),
    })
}
