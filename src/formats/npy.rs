//! NumPy's .npy arrays.

use std::io::{BufRead, Read};
use std::path::Path;

use ndarray::{ArrayD, ArrayViewD, IxDyn, ShapeBuilder};
use ndarray_npy::npy::header::Header;
use ndarray_npy::{WritableElement, WriteNpyExt};

use super::samples::{self, Sample};
use super::{read_file, write_file};
use crate::error::{Error, Result};

pub const MAGIC: &[u8] = b"\x93NUMPY";

/// An array in C order.
#[derive(Clone, Debug, PartialEq)]
pub struct Array {
    pub shape: Vec<usize>,
    pub values: Vec<f32>,
}

/// Reads an array of any integer or floating type, in either byte order and either layout.
pub fn read(path: &Path) -> Result<Array> {
    read_file(path, parse)
}

pub(super) fn parse(mut reader: impl BufRead) -> Result<Array> {
    let header = header(&mut reader)?;
    let descriptor = header.type_descriptor.as_string().map_or("a structured type", String::as_str);
    let sample = match descriptor.trim_start_matches(['<', '>', '|', '=']) {
        "u1" | "b1" => Sample::U8,
        "i1" => Sample::I8,
        "u2" => Sample::U16,
        "i2" => Sample::I16,
        "u4" => Sample::U32,
        "i4" => Sample::I32,
        "u8" => Sample::U64,
        "i8" => Sample::I64,
        "f4" => Sample::F32,
        "f8" => Sample::F64,
        _ => return Err(Error::input(format!("its dtype is {descriptor}; save it with .astype(\"float32\")"))),
    };
    let mut values = sample.read(reader, samples::count(&header.shape)?, descriptor.starts_with('>'))?;
    if header.layout.is_fortran() {
        let array = ArrayD::from_shape_vec(IxDyn(&header.shape).f(), values);
        values = array.map_err(|cause| Error::input(cause.to_string()))?.iter().copied().collect();
    }
    Ok(Array { shape: header.shape, values })
}

/// The header is a Python literal, whose parser allocates and recurses freely: bound it first.
fn header(reader: &mut impl Read) -> Result<Header> {
    let invalid = || Error::input("not a .npy array of numbers; write it with numpy.save");
    let mut bytes = vec![0; 12];
    reader.read_exact(&mut bytes).map_err(samples::damaged)?;
    let length = match bytes[6] {
        1 => 10 + u64::from(u16::from_le_bytes([bytes[8], bytes[9]])),
        _ => 12 + u64::from(u32::from_le_bytes([bytes[8], bytes[9], bytes[10], bytes[11]])),
    };
    if !bytes.starts_with(MAGIC) || !(12..=4096).contains(&length) {
        return Err(invalid());
    }
    bytes.resize(length as usize, 0);
    reader.read_exact(&mut bytes[12..]).map_err(samples::damaged)?;
    if bytes[10..].iter().filter(|byte| b"([{".contains(byte)).count() > 3 {
        return Err(invalid());
    }
    Header::from_reader(&mut bytes.as_slice()).map_err(|_| invalid())
}

/// Writes `values`, which are in C order.
pub fn write<T: WritableElement>(path: &Path, shape: &[usize], values: &[T]) -> Result<()> {
    let view = ArrayViewD::from_shape(shape, values).map_err(|cause| Error::io(path, cause))?;
    write_file(path, |file| view.write_npy(file).map_err(std::io::Error::other))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(dictionary: &str, data: &[u8]) -> Vec<u8> {
        [MAGIC, &[1, 0, dictionary.len() as u8 + 1, 0], dictionary.as_bytes(), b"\n", data].concat()
    }

    #[test]
    fn fortran_order_and_big_endian_come_out_in_c_order() {
        let data: Vec<u8> = [1_i16, 4, 2, 5, 3, -6].iter().flat_map(|value| value.to_be_bytes()).collect();
        let bytes = file("{'descr': '>i2', 'fortran_order': True, 'shape': (2, 3), }", &data);
        let expected = Array { shape: vec![2, 3], values: vec![1.0, 2.0, 3.0, 4.0, 5.0, -6.0] };
        assert_eq!(parse(bytes.as_slice()).unwrap(), expected);

        let folder = tempfile::tempdir().unwrap();
        write(&folder.path().join("a.npy"), &expected.shape, &expected.values).unwrap();
        assert_eq!(read(&folder.path().join("a.npy")).unwrap(), expected);
    }

    #[test]
    fn bad_arrays_are_refused_with_their_cause() {
        for (descriptor, shape, data, cause) in [
            ("<f4", "(100000, 100000, 100000)", [0; 4], "past the limit"),
            ("<f4", "(500, 500, 500)", [0; 4], "cut short"),
            ("<f4", "(1,)", f32::NAN.to_le_bytes(), "NaN"),
            ("<i2", "(1,)", [0; 4], "more than the 1 values"),
            ("<c8", "(1,)", [0; 4], "dtype"),
        ] {
            let bytes = file(&format!("{{'descr': '{descriptor}', 'fortran_order': False, 'shape': {shape}}}"), &data);
            let message = parse(bytes.as_slice()).unwrap_err().to_string();
            assert!(message.contains(cause), "{message}");
        }
    }
}
