//! The attributes of an RT Structure Set, module by module (PS3.3 A.19), and what becomes of each.
//!
//! The patient, study, series and equipment modules only name and date the set, and are harmless as a whole.

use dicom_dictionary_std::tags;

use crate::formats::dicom::treatment::Treatment::{Applied, Harmless, Reported};
use crate::formats::dicom::treatment::{List, present};

#[rustfmt::skip]
pub const SET: List = &[
    // Structure Set. Of the references to images, the series is compared with the CT's.
    (Applied, "SOPClassUID SOPInstanceUID StructureSetLabel ReferencedFrameOfReferenceSequence \
        RTReferencedStudySequence RTReferencedSeriesSequence SeriesInstanceUID StructureSetROISequence"),
    (Harmless, "StructureSetName StructureSetDescription InstanceNumber StructureSetDate StructureSetTime \
        PredecessorStructureSetSequence"),
    // Frame of Reference: each structure names its own, and one in another is reported and left out
    (Harmless, "FrameOfReferenceUID PositionReferenceIndicator FrameOfReferenceRelationshipSequence"),
    // ROI Contour. The points of a contour place it, so the images and pixels that it came from do not matter.
    (Applied, "ROIContourSequence ReferencedROINumber ROIDisplayColor ContourSequence ContourGeometricType \
        NumberOfContourPoints ContourData ContourSlabThickness ContourOffsetVector"),
    (Harmless, "RecommendedDisplayGrayscaleValue RecommendedDisplayCIELabValue ContourNumber AttachedContours \
        ContourImageSequence SourcePixelPlanesCharacteristicsSequence SourceSeriesSequence \
        SourceSeriesInformationSequence"),
    // RT ROI Observations, Approval
    (Applied, "RTROIObservationsSequence"),
    (Reported(|set| set.code(tags::APPROVAL_STATUS) == "REJECTED", "the structure set was rejected by its reviewer"),
        "ApprovalStatus"),
    (Harmless, "ReviewDate ReviewTime ReviewerName"),
];

/// An item of the StructureSetROISequence. A volume is computed anew.
#[rustfmt::skip]
pub const ROI: List = &[
    (Applied, "ROINumber ReferencedFrameOfReferenceUID ROIName"),
    (Harmless, "ROIDescription ROIVolume ROIDateTime ROIGenerationAlgorithm ROIGenerationDescription \
        ROIDerivationAlgorithmIdentificationSequence DerivationCodeSequence ROICreatorSequence"),
    (Reported(present, "a structure is defined in another file; only the contours in this one are used"),
        "DefinitionSourceSequence"),
];

/// An item of the RTROIObservationsSequence. A physical property that is not used is reported by its name.
#[rustfmt::skip]
pub const OBSERVATION: List = &[
    (Applied, "ReferencedROINumber RTROIInterpretedType ROIPhysicalPropertiesSequence ROIPhysicalProperty \
        ROIPhysicalPropertyValue ROIElementalCompositionSequence ROIElementalCompositionAtomicNumber \
        ROIElementalCompositionAtomicMassFraction"),
    (Reported(|item| item.text(tags::MATERIAL_ID).is_some() && item.bytes(tags::ROI_PHYSICAL_PROPERTIES_SEQUENCE).is_none(),
        "a structure has a material's name but not its properties, and stays as scanned unless the case overrides it"),
        "MaterialID"),
    (Harmless, "ObservationNumber ROIObservationDateTime ROIObservationLabel ROIObservationDescription \
        ROIObservationContextCodeSequence RTRelatedROISequence RTROIRelationship RTROIIdentificationCodeSequence \
        AdditionalRTROIIdentificationCodeSequence SegmentedPropertyCategoryCodeSequence AnatomicRegionSequence \
        PrimaryAnatomicStructureSequence TherapeuticRoleCategoryCodeSequence TherapeuticRoleTypeCodeSequence \
        RelatedRTROIObservationsSequence ROIInterpreter ROIInterpreterSequence"),
];

#[test]
fn the_lists_hold_the_standards_keywords_once() {
    [SET, ROI, OBSERVATION].into_iter().for_each(crate::formats::dicom::treatment::assert_is_sound);
}
