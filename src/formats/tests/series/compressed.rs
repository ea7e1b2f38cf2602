//! JPEG 2000 as OpenJPEG writes it, and JPEG-LS as CharLS does.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::*;

/// Each frame below holds these signed values, each in a block of 4 × 4 pixels.
const BLOCKS: [[i16; 4]; 3] = [[-1024, -1000, -1000, 3], [-37, 0, 2047, -2048], [55, 55, 900, -1]];
const J2K_SIGNED: &str = "\
    /0//UQApAAAAAAAQAAAADAAAAAAAAAAAAAAAEAAAAAwAAAAAAAAAAAABjwEB/1IADAAAAAEAAQQEAAH/XAAHQICIiJD/ZAAFAAEt/5AACgAA\
    AAAArgAB/5PB/hJALZysTebKmVU0a6dJv32pGPC9YLJrHtd7vEDfOP8X1oLPZVtpzNvy6sYSF2F3njOG5u88UY4VPTDEohErNAUL4lVU3lyK\
    bQtY38D/AcgP5HIB/IgALmt60r7rqsetgybxrcYtfVTTphTJ4N8Pi9H/fyVNzzQ3qIJmqzKJcfzb0jIzkOvjEdzO+lSlJL8qiCZCR6JkZoRE\
    DOMFN1Z//9k=";
const JP2_UNSIGNED: &str = "\
    AAAADGpQICANCocKAAAAFGZ0eXBqcDIgAAAAAGpwMiAAAAAtanAyaAAAABZpaGRyAAAADAAAABAAAQ8HAAAAAAAPY29scgEAAAAAABEAAAE2\
    anAyY/9P/1EAKQAAAAAAEAAAAAwAAAAAAAAAAAAAABAAAAAMAAAAAAAAAAAAAQ8BAf9SAAwAAAABAAEEBAAB/1wAB0CAiIiQ/2QABQABLf+Q\
    AAoAAAAAAOEAAf+T3/iTMATYL2rD7SN0UZN3jeaWJLI6c8y4n5NAdYketYeeAWCuuTOcKdMGqiq+PbrwtJZJcFZdF9YP99rfdtkDClkpshjF\
    G/K1eXHuTje04RKAX/JzEZjmNXBRJoT5Qz27ZjlWHTlP5PjuGc/8SJZ/4kSw/2GCYBnJH8JtjDpNh2LFeCni5LumERVgpIeGFPyE6vYUCSJT\
    cE/JyScZyRv8gFmTYlYYAwn7PahCKwh0aH0YGtRdhpJuSNl7xp8kitV/KzKMJJDC+tTBAeUpKtDFo+vE3//Z";
const J2K_LOSSY: &str = "\
    /0//UQApAAAAAAAQAAAADAAAAAAAAAAAAAAAEAAAAAwAAAAAAAAAAAABDwEB/1IADAAAAAEAAQQEAAD/XAALQogkl9OX05di/2QABQABLf+Q\
    AAoAAAAAAWoAAf+T3/jDeATYMibrx2f4l+m8dSXagDL0Jp1DzLnihkQOQV8+CWYJanq81AqPyZrtOJYfl3ZvbofCIcZ+uESiwqvp2w7cOwzM\
    +8ZZne9dRrCA/0aNQwsV8xQYjTT18g6A2pVXyG53b3imyLcGz1ntIptFWbFfT8f+JKUf+JJsP/DD4BnIjbaGnoyV+OxobhtKrAVpIsxUe4X3\
    s4fjrtzP+AhTLO4yCDeQEYFfedgyRl6VtgrrY+wBHhCOkxvwv18r+QBIaNoKq/5k+pxGEarUxgG6AkEDT7qBMMfe6EfxU7xFLdXBsHsfBxne\
    7BBWD+z6mqvCXby2VhnSKlOfb4kDcZLklNwN7oqt4yIBnHxdGP6MLPpRuBWJUw/vEkdPqo0zBCsz5CiTR6f8n3Rgvogsa+mtFfg7y4Cd5AtJ\
    kNrbOsB/DchcGwhuJSNj63rhjok7bkYMY00a612E4bDkaAMf/9k=";
const LS_16_BITS: &str = "\
    /9j/9wALEAAMABABAREA//gADQH//wASAEMBFABA/9oACAEBAAAAAD/0AIAgCXwKBQKBQUBAAADVgBAEAQA6AHsAeIAzAMQC4BD2sCgUAIlQ\
    CAQAAAAAD+gEAgAAQNAIBAIAZgEwEwHEA4CYDiAcBMBiW8AgEARtgBAEACesAgEAAJ6QCAQCAGYDgeIDgcQHAv/Z";
const LS_12_BITS: &str = "\
    /9j/9wALDAAMABABAREA/9oACAEBAAAAAAAAAAD9AggPxSlKUIAAAAAAvqQIIIHQPYPEGYYhcIe1goKAlQEBAAAAAAA/+wCAQAAAAAAf+IBA\
    IBAKYTExxDiY4hxMYlvAICCNcCCAAAAAADHpAQEAAAAAJcBAQECZjniOcRyA/9k=";
const LS_LOSSY: &str = "\
    /9j/9wALDAAMABABAREA/9oACAEBAAIAAAAAADUIgsk0oAAAAABZKERDoex4jMxLkCLglBKEIAAAAAAOYwIIAAAAAAOYQQQQCEIQmm4nTcTz\
    xJYIIk4RAAAAAMwQQAAADcEEEBm/i/F4/9k=";

pub const LOSSLESS: [(&str, &str); 5] = [
    (uids::JPEG2000_LOSSLESS, J2K_SIGNED),
    (uids::JPEGLS_LOSSLESS, LS_12_BITS),
    (uids::JPEG2000, JP2_UNSIGNED),
    (uids::JPEGLS_LOSSLESS, LS_16_BITS),
    (uids::JPEGLS_NEAR_LOSSLESS, LS_16_BITS),
];

/// Two slices that hold this frame, in two fragments.
pub fn write(folder: &Path, syntax: &str, frame: &str) {
    let mut frame = BASE64_STANDARD.decode(frame).unwrap();
    frame.resize(frame.len().next_multiple_of(2), 0);
    for index in 0..2 {
        let mut object = slice(index, index as f64, SUPINE).0;
        for (tag, value) in [(tags::COLUMNS, 16_u16), (tags::ROWS, 12), (tags::BITS_STORED, 16), (tags::HIGH_BIT, 15)] {
            set(&mut object, tag, value);
        }
        let fragments = PixelFragmentSequence::new(Vec::new(), vec![frame[..30].to_vec(), frame[30..].to_vec()]);
        object.put(DataElement::new(tags::PIXEL_DATA, VR::OB, fragments));
        save(object, &folder.join(index.to_string()), syntax);
    }
}

#[test]
fn lossless_frames_give_their_very_numbers_and_lossy_ones_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let expected: Vec<u16> = (0..384).map(|i| code(f64::from(BLOCKS[i / 64 % 3][i % 16 / 4]) + 10.0)).collect();
    for (syntax, frame) in LOSSLESS {
        write(folder.path(), syntax, frame);
        assert_eq!(read(folder.path()).unwrap().codes, expected, "{syntax}");
    }
    for (syntax, frame) in [(uids::JPEG2000, J2K_LOSSY), (uids::JPEGLS_NEAR_LOSSLESS, LS_LOSSY)] {
        write(folder.path(), syntax, frame);
        assert_refused(read(folder.path()), "compressed with loss");
    }
}
