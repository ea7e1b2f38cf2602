//! A DICOM file as a view of its bytes.
//!
//! dicom-rs decodes the element headers, tags and text. The walk over them is done here, so that every
//! length is checked against the file before it is used, and so that values are decoded only on demand.

use std::fmt::Display;

use dicom_core::dictionary::{DataDictionary, DataDictionaryEntry};
use dicom_core::{Tag, VR};
use dicom_dictionary_std::{StandardDataDictionary, tags};
use dicom_encoding::Decode;
use dicom_encoding::decode::explicit_be::ExplicitVRBigEndianDecoder;
use dicom_encoding::decode::explicit_le::ExplicitVRLittleEndianDecoder;
use dicom_encoding::decode::implicit_le::StandardImplicitVRLittleEndianDecoder;
use dicom_encoding::text::{SpecificCharacterSet, TextCodec};

use crate::error::{Error, Result};
use crate::formats::text::quoted;

const ITEM: Tag = Tag(0xFFFE, 0xE000);
const ITEM_END: Tag = Tag(0xFFFE, 0xE00D);
const SEQUENCE_END: Tag = Tag(0xFFFE, 0xE0DD);
const MAX_DEPTH: usize = 64;

/// How elements are encoded.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Syntax {
    Implicit,
    Explicit,
    BigEndian,
}

#[derive(Clone, Copy)]
struct Element<'a> {
    tag: Tag,
    vr: VR,
    /// For a sequence or an item, its content without the closing delimiter.
    value: &'a [u8],
    /// How that content is encoded.
    syntax: Syntax,
}

/// The elements of a file, or of one item of a sequence.
pub struct Dataset<'a> {
    elements: Vec<Element<'a>>,
    /// The SpecificCharacterSet in force.
    charset: &'a [u8],
}

pub fn cut_short() -> Error {
    Error::input("the file is cut short or damaged; copy or export it again")
}

/// Takes one element, item or delimiter off the front of `rest`.
fn take<'a>(rest: &mut &'a [u8], syntax: Syntax, depth: usize) -> Result<Element<'a>> {
    let header = match syntax {
        Syntax::Implicit => StandardImplicitVRLittleEndianDecoder::default().decode_header(rest),
        Syntax::Explicit => ExplicitVRLittleEndianDecoder::default().decode_header(rest),
        Syntax::BigEndian => ExplicitVRBigEndianDecoder::default().decode_header(rest),
    };
    let (header, _) = header.map_err(|_| cut_short())?;
    let (tag, vr) = (header.tag, header.vr);
    // PS3.5 section 6.2.2: what an element of unknown type holds is implicit little-endian.
    let syntax = if vr == VR::UN && tag.group() != ITEM.group() { Syntax::Implicit } else { syntax };
    if let Some(length) = header.len.get() {
        let value = rest.split_off(..length as usize).ok_or_else(cut_short)?;
        return Ok(Element { tag, vr, value, syntax });
    }
    if depth == MAX_DEPTH {
        return Err(Error::input("its sequences are nested too deeply; export it again"));
    }
    let (start, end) = (*rest, if tag == ITEM { ITEM_END } else { SEQUENCE_END });
    loop {
        let value = &start[..start.len() - rest.len()];
        if take(rest, syntax, depth + 1)?.tag == end {
            return Ok(Element { tag, vr, value, syntax });
        }
    }
}

/// The keyword and number of a tag, for a message.
pub fn name(tag: Tag) -> String {
    format!("{} {tag}", StandardDataDictionary.by_tag(tag).map_or("element", DataDictionaryEntry::alias))
}

pub fn missing(tag: Tag) -> Error {
    Error::input(format!("{} is missing; export the file again with it", name(tag)))
}

pub fn invalid(tag: Tag, fault: impl Display) -> Error {
    Error::input(format!("{} {fault}", name(tag)))
}

impl<'a> Dataset<'a> {
    /// Takes elements off the front of `rest`, up to those of `last_group`.
    pub fn parse(rest: &mut &'a [u8], syntax: Syntax, last_group: u16) -> Result<Self> {
        let mut dataset = Self { elements: Vec::new(), charset: &[] };
        while let Some(&group) = rest.first_chunk() {
            let group = if syntax == Syntax::BigEndian { u16::from_be_bytes(group) } else { u16::from_le_bytes(group) };
            let padding = group == 0 && !dataset.elements.is_empty() && rest.iter().all(|&byte| byte == 0);
            if group > last_group || padding {
                break;
            }
            if dataset.elements.len() > usize::from(u16::MAX) {
                return Err(cut_short());
            }
            dataset.elements.push(take(rest, syntax, 0)?);
        }
        dataset.charset = dataset.bytes(tags::SPECIFIC_CHARACTER_SET).unwrap_or_default();
        Ok(dataset)
    }

    fn element(&self, tag: Tag) -> Option<&Element<'a>> {
        self.elements.iter().find(|element| element.tag == tag && !element.value.is_empty())
    }

    /// Those of the elements that are not empty.
    pub fn tags(&self) -> impl Iterator<Item = Tag> {
        self.elements.iter().filter(|element| !element.value.is_empty()).map(|element| element.tag)
    }

    /// The stored value. Here and below, an empty element counts as absent.
    pub fn bytes(&self, tag: Tag) -> Option<&'a [u8]> {
        self.element(tag).map(|element| element.value)
    }

    pub fn text(&self, tag: Tag) -> Option<String> {
        let bytes = self.bytes(tag)?;
        let charset = SpecificCharacterSet::from_code(String::from_utf8_lossy(self.charset).trim());
        let text = charset.unwrap_or_default().decode(bytes).unwrap_or_else(|_| String::from_utf8_lossy(bytes).into());
        let text = text.replace(char::is_control, " ");
        Some(text.trim().to_owned()).filter(|text| !text.is_empty())
    }

    /// A coded term in capitals; empty if absent.
    pub fn code(&self, tag: Tag) -> String {
        self.text(tag).unwrap_or_default().to_uppercase()
    }

    /// Any number of finite values, whether stored as text or in binary.
    pub fn numbers(&self, tag: Tag) -> Result<Vec<f64>> {
        let Some(element) = self.element(tag) else { return Ok(Vec::new()) };
        fn binary<const N: usize>(element: &Element, convert: impl Fn([u8; N]) -> f64) -> Option<Vec<f64>> {
            let (chunks, rest) = element.value.as_chunks::<N>();
            let value = |&(mut bytes): &[u8; N]| {
                if element.syntax == Syntax::BigEndian {
                    bytes.reverse();
                }
                convert(bytes)
            };
            rest.is_empty().then(|| chunks.iter().map(value).collect())
        }
        // A value too long for its type in an explicit syntax is stored as UN.
        let listed = || StandardDataDictionary.by_tag(tag).map_or(VR::UN, |entry| entry.vr().relaxed());
        let numbers = match if element.vr == VR::UN { listed() } else { element.vr } {
            VR::US => binary(element, |b| u16::from_le_bytes(b).into()),
            VR::SS => binary(element, |b| i16::from_le_bytes(b).into()),
            VR::UL => binary(element, |b| u32::from_le_bytes(b).into()),
            VR::SL => binary(element, |b| i32::from_le_bytes(b).into()),
            VR::FL | VR::OF => binary(element, |b| f32::from_le_bytes(b).into()),
            VR::FD | VR::OD => binary(element, f64::from_le_bytes),
            _ => match String::from_utf8_lossy(element.value).trim_matches([' ', '\0']) {
                "" => Some(Vec::new()),
                text => text.split('\\').map(|word| word.trim().parse().ok()).collect(),
            },
        };
        numbers.filter(|numbers| numbers.iter().all(|number| number.is_finite())).ok_or_else(|| {
            invalid(tag, format!("holds {}, not numbers", quoted(&String::from_utf8_lossy(element.value))))
        })
    }

    pub fn array<const N: usize>(&self, tag: Tag) -> Result<Option<[f64; N]>> {
        match self.numbers(tag)?.as_slice() {
            [] => Ok(None),
            found => {
                found.try_into().map(Some).map_err(|_| invalid(tag, format!("holds {} values, not {N}", found.len())))
            }
        }
    }

    pub fn number(&self, tag: Tag) -> Result<Option<f64>> {
        Ok(self.array(tag)?.map(|[number]| number))
    }

    pub fn integer(&self, tag: Tag) -> Result<Option<i32>> {
        match self.number(tag)? {
            Some(number) if f64::from(number as i32) != number => Err(invalid(tag, "is not a whole number")),
            number => Ok(number.map(|number| number as i32)),
        }
    }

    /// Turns an absent value into an error: `dataset.require(tag, Dataset::number)`.
    pub fn require<T>(&self, tag: Tag, get: impl Fn(&Self, Tag) -> Result<Option<T>>) -> Result<T> {
        get(self, tag)?.ok_or_else(|| missing(tag))
    }

    /// The undecoded items of a sequence or of compressed pixel data.
    pub fn fragments(&self, tag: Tag) -> Result<Vec<&'a [u8]>> {
        let Some(&Element { value: mut rest, syntax, .. }) = self.element(tag) else { return Ok(Vec::new()) };
        let mut fragments = Vec::new();
        while !rest.is_empty() {
            match take(&mut rest, syntax, 0)? {
                Element { tag: ITEM, value, .. } => fragments.push(value),
                Element { tag: SEQUENCE_END, .. } => {}
                _ => return Err(invalid(tag, "is damaged; copy or export the file again")),
            }
        }
        Ok(fragments)
    }

    /// The items of a sequence; none if it is absent.
    pub fn items(&self, tag: Tag) -> Result<Vec<Self>> {
        let Some(element) = self.element(tag) else { return Ok(Vec::new()) };
        let parse =
            |mut bytes| Ok(Self { charset: self.charset, ..Self::parse(&mut bytes, element.syntax, u16::MAX)? });
        self.fragments(tag)?.into_iter().map(parse).collect()
    }
}
