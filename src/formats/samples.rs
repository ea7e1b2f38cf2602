//! Runs of binary numbers, as every volume format stores them.

use std::io::{self, Read};

use crate::error::{Error, Result};

/// The most values that one array may hold: 512 × 512 × 2048.
pub const MAX_VALUES: usize = 1 << 29;

/// The type of a stored number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sample {
    U8,
    I8,
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
    F32,
    F64,
}

impl Sample {
    pub fn bytes(self) -> usize {
        match self {
            Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 => 2,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::U64 | Self::I64 | Self::F64 => 8,
        }
    }

    /// Appends the numbers in `bytes`, which are little-endian.
    fn append(self, bytes: &[u8], values: &mut Vec<f32>) {
        fn each<const N: usize>(bytes: &[u8], values: &mut Vec<f32>, convert: impl Fn([u8; N]) -> f32) {
            values.extend(bytes.as_chunks().0.iter().map(|&chunk| convert(chunk)));
        }
        match self {
            Self::U8 => each(bytes, values, |b| u8::from_le_bytes(b).into()),
            Self::I8 => each(bytes, values, |b| i8::from_le_bytes(b).into()),
            Self::U16 => each(bytes, values, |b| u16::from_le_bytes(b).into()),
            Self::I16 => each(bytes, values, |b| i16::from_le_bytes(b).into()),
            Self::U32 => each(bytes, values, |b| u32::from_le_bytes(b) as f32),
            Self::I32 => each(bytes, values, |b| i32::from_le_bytes(b) as f32),
            Self::U64 => each(bytes, values, |b| u64::from_le_bytes(b) as f32),
            Self::I64 => each(bytes, values, |b| i64::from_le_bytes(b) as f32),
            Self::F32 => each(bytes, values, f32::from_le_bytes),
            Self::F64 => each(bytes, values, |b| f64::from_le_bytes(b) as f32),
        }
    }

    /// Reads `count` numbers. Memory grows with the data that is there, not with what a header claims.
    pub fn read(self, mut reader: impl Read, count: usize, big_endian: bool) -> Result<Vec<f32>> {
        const BLOCK: usize = 1 << 14;
        let mut values = Vec::new();
        let mut buffer = vec![0; BLOCK.min(count) * self.bytes()];
        while values.len() < count {
            let block = &mut buffer[..BLOCK.min(count - values.len()) * self.bytes()];
            reader.read_exact(block).map_err(damaged)?;
            if big_endian {
                block.chunks_exact_mut(self.bytes()).for_each(<[u8]>::reverse);
            }
            self.append(block, &mut values);
        }
        // Reading past the end makes a decompressor verify its checksum.
        if reader.read(&mut [0]).map_err(damaged)? > 0 {
            return Err(Error::input(format!("holds more than the {count} values that its header describes")));
        }
        values.shrink_to_fit();
        check_finite(&values)?;
        Ok(values)
    }
}

pub fn rescale(values: &mut [f32], slope: f64, intercept: f64) -> Result<()> {
    if (slope, intercept) == (1.0, 0.0) {
        return Ok(());
    }
    values.iter_mut().for_each(|value| *value = (f64::from(*value) * slope + intercept) as f32);
    check_finite(values)
}

pub fn check_finite(values: &[f32]) -> Result<()> {
    match values.iter().filter(|value| !value.is_finite()).count() {
        0 => Ok(()),
        count => Err(Error::input(format!("{count} of its values are NaN or infinite; replace them with numbers"))),
    }
}

/// The number of values in an array of this shape, if it is within the limit.
pub fn count(shape: &[usize]) -> Result<usize> {
    match shape.iter().try_fold(1_usize, |product, &length| product.checked_mul(length)) {
        Some(0) => Err(Error::input(format!("its shape {shape:?} holds no values"))),
        Some(count) if count <= MAX_VALUES => Ok(count),
        _ => Err(Error::input(format!("its shape {shape:?} is past the limit of {MAX_VALUES} values; crop it"))),
    }
}

/// A failed read in the middle of a file.
pub fn damaged(cause: io::Error) -> Error {
    Error::input(match cause.kind() {
        io::ErrorKind::UnexpectedEof => "the file is cut short; copy or export it again".into(),
        _ => format!("the file is damaged ({cause}); copy or export it again"),
    })
}

/// Writes little-endian 32-bit floats.
pub fn write(writer: &mut (impl io::Write + ?Sized), values: &[f32]) -> io::Result<()> {
    if cfg!(target_endian = "little") {
        return writer.write_all(bytemuck::cast_slice(values));
    }
    values
        .chunks(1 << 14)
        .try_for_each(|block| writer.write_all(&block.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>()))
}
