//! Enhanced CT: many slices in one file.

use super::*;

fn group(object: &mut Object, sequence: Tag, elements: &[(Tag, String)]) {
    let mut item = Object::new_empty();
    elements.iter().for_each(|(tag, value)| set(&mut item, *tag, value.as_str()));
    edit(object, sequence, |items| items.push(item));
}

/// These slices of [`EVEN_MM`], each with an intercept of its own.
pub fn image(slices: &[usize]) -> Object {
    let (mut object, mut shared, mut pixels) = (slice(slices[0], 0.0, SUPINE).0, Object::new_empty(), Vec::new());
    for (sequence, tag) in [
        (tags::PIXEL_MEASURES_SEQUENCE, tags::PIXEL_SPACING),
        (tags::PLANE_ORIENTATION_SEQUENCE, tags::IMAGE_ORIENTATION_PATIENT),
    ] {
        group(&mut shared, sequence, &[(tag, object.take(tag).unwrap().to_str().unwrap().into())]);
    }
    edit(&mut object, tags::SHARED_FUNCTIONAL_GROUPS_SEQUENCE, |items| items.push(shared));
    for &index in slices {
        let mut own = Object::new_empty();
        let position = [(tags::IMAGE_POSITION_PATIENT, format!("5\\-3\\{}", EVEN_MM[index]))];
        group(&mut own, tags::PLANE_POSITION_SEQUENCE, &position);
        let rescale = [(tags::RESCALE_SLOPE, "1".into()), (tags::RESCALE_INTERCEPT, (10 + index).to_string())];
        group(&mut own, tags::PIXEL_VALUE_TRANSFORMATION_SEQUENCE, &rescale);
        edit(&mut object, tags::PER_FRAME_FUNCTIONAL_GROUPS_SEQUENCE, |items| items.push(own));
        pixels.extend(slice(index, EVEN_MM[index], SUPINE).1.iter().map(|pixel| pixel.wrapping_sub(index as u16)));
    }
    object.remove_element(tags::IMAGE_POSITION_PATIENT);
    set(&mut object, tags::SOP_CLASS_UID, uids::ENHANCED_CT_IMAGE_STORAGE);
    set(&mut object, tags::NUMBER_OF_FRAMES, slices.len().to_string());
    object.put(DataElement::new(tags::PIXEL_DATA, VR::OW, PrimitiveValue::U16(pixels.into())));
    object
}

#[test]
fn frames_in_any_order_and_in_any_files_give_the_same_ct() {
    let plain = changed(&EVEN_MM, |_, _| {}).unwrap();
    let layouts: [&[&[usize]]; 3] = [&[&[0, 1, 2, 3, 4]], &[&[3, 0, 4, 2, 1]], &[&[4, 3], &[1, 2, 0], &[4, 3]]];
    for files in layouts {
        let folder = tempfile::tempdir().unwrap();
        for (name, slices) in files.iter().enumerate() {
            save(image(slices), &folder.path().join(name.to_string()), uids::IMPLICIT_VR_LITTLE_ENDIAN);
        }
        let ct = read(&folder.path().join(if files.len() == 1 { "0" } else { "" })).unwrap();
        assert_eq!((ct.grid, &ct.codes), (plain.grid, &plain.codes));
    }
    let folder = tempfile::tempdir().unwrap();
    for (slices, cause) in [(&[0, 1, 0, 1][..], "one acquisition or breathing phase"), (&[0, 1, 2, 4], "missing")] {
        save(image(slices), &folder.path().join("0"), uids::IMPLICIT_VR_LITTLE_ENDIAN);
        assert_refused(read(folder.path()), cause);
    }
}
