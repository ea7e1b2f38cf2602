//! The attributes of a CT image, module by module (PS3.3 A.3, A.38 and A.70), and what becomes of each.
//!
//! Not listed, and harmless, are the names, dates and references that file an image: the patient, study, trial and
//! specimen modules, and such attributes of the others. So are overlays, which lie beside the stored bits.

use dicom_dictionary_std::tags;

use super::frames::Frames;
use crate::formats::dicom::dataset::Dataset;
use crate::formats::dicom::treatment::Treatment::{Applied, Harmless, Reported};
use crate::formats::dicom::treatment::{List, present, report};

const CONTRAST: &str = "the CT was scanned with a contrast agent, which is transported as if it were bone; \
    override it, or use a native scan";
const MULTI_ENERGY: &str = "the CT is a multi-energy image; check that the calibration is for this very kind of image";
const PROJECTION: &str = "the CT is a projection of the highest or lowest values, which gives wrong ranges; \
    use a single phase or the average";
const GATED: &str = "the CT is one phase of a gated scan; the dose is that of a patient who stays in this phase";

#[rustfmt::skip]
pub const IMAGE: List = &[
    // General Series, Frame of Reference, General Equipment
    (Applied, "SOPClassUID SOPInstanceUID SeriesInstanceUID SeriesNumber SeriesDescription PatientPosition \
        FrameOfReferenceUID PixelPaddingValue"),
    (Reported(|image| image.code(tags::ANATOMICAL_ORIENTATION_TYPE) == "QUADRUPED",
        "the CT is of a quadruped; its axes are taken as a human patient's"), "AnatomicalOrientationType"),
    (Harmless, "StudyInstanceUID StudyID BodyPartExamined ProtocolName Laterality SmallestPixelValueInSeries \
        LargestPixelValueInSeries TreatmentSessionUID PositionReferenceIndicator DeviceSerialNumber DeviceUID GantryID \
        UDISequence ManufacturerDeviceClassUID SoftwareVersions SpatialResolution DateOfLastCalibration \
        TimeOfLastCalibration DateOfManufacture DateOfInstallation"),
    // Synchronization: clocks
    (Harmless, "TriggerSourceOrType SynchronizationTrigger SynchronizationChannel AcquisitionTimeSynchronized \
        TimeSource TimeDistributionProtocol NTPSourceAddress SynchronizationFrameOfReferenceUID"),
    // General Acquisition, General Image, Enhanced Patient Orientation
    (Applied, "InstanceNumber"),
    // The type also tells scout views, which are left out.
    (Reported(|image| is_projection(&image.code(tags::IMAGE_TYPE)), PROJECTION), "ImageType"),
    (Reported(|image| image.code(tags::LOSSY_IMAGE_COMPRESSION) == "01",
        "the CT was once compressed with loss, so its numbers are not the scanner's"), "LossyImageCompression"),
    (Reported(|image| image.code(tags::BURNED_IN_ANNOTATION) == "YES",
        "the CT has text burned into it, which is transported as matter; set structures.air_outside"),
        "BurnedInAnnotation"),
    (Harmless, "AcquisitionDuration AcquisitionNumber ImagesInAcquisition PatientOrientation ImageLaterality \
        ImageComments QualityControlImage RecognizableVisualFeatures LossyImageCompressionRatio \
        LossyImageCompressionMethod PresentationLUTShape SourceInstanceSequence PatientOrientationCodeSequence \
        PatientEquipmentRelationshipCodeSequence AnatomicRegionSequence PrimaryAnatomicStructureSequence \
        IconImageSequence"),
    // Image Plane: the positions say all that the other two do
    (Applied, "ImagePositionPatient ImageOrientationPatient PixelSpacing SliceThickness"),
    (Harmless, "SpacingBetweenSlices SliceLocation"),
    // Image Pixel, VOI LUT: the rest is for display
    (Applied, "SamplesPerPixel Rows Columns BitsAllocated BitsStored HighBit PixelRepresentation \
        PixelPaddingRangeLimit PixelData"),
    (Harmless, "PhotometricInterpretation PlanarConfiguration PixelAspectRatio SmallestImagePixelValue \
        LargestImagePixelValue RedPaletteColorLookupTableDescriptor GreenPaletteColorLookupTableDescriptor \
        BluePaletteColorLookupTableDescriptor RedPaletteColorLookupTableData GreenPaletteColorLookupTableData \
        BluePaletteColorLookupTableData ICCProfile ColorSpace PixelDataProviderURL ExtendedOffsetTable \
        ExtendedOffsetTableLengths WindowCenter WindowWidth WindowCenterWidthExplanation VOILUTFunction VOILUTSequence"),
    // Contrast/Bolus, Device
    (Reported(names_contrast, CONTRAST), "ContrastBolusAgent"),
    (Reported(present, CONTRAST), "ContrastBolusAgentSequence"),
    (Harmless, "ContrastBolusAdministrationRouteSequence ContrastBolusRoute ContrastBolusVolume ContrastBolusStartTime \
        ContrastBolusStopTime ContrastBolusTotalDose ContrastFlowRate ContrastFlowDuration ContrastBolusIngredient \
        ContrastBolusIngredientConcentration"),
    (Reported(present, "the CT lists a device in the image, which is transported as scanned; check it"),
        "DeviceSequence"),
    // CT Image, Multi-energy CT Image. The voltage and the kernel belong to the choice of calibration.
    (Applied, "RescaleIntercept RescaleSlope RescaleType"),
    (Reported(present, "the CT has a look-up table for its values, which is not applied; the rescale slope is"),
        "ModalityLUTSequence"),
    (Reported(hides_tilt, "the CT's gantry was tilted, yet its slices are axial; check that they were resampled"),
        "GantryDetectorTilt"),
    (Reported(|image| image.code(tags::MULTIENERGY_CT_ACQUISITION) == "YES", MULTI_ENERGY), "MultienergyCTAcquisition"),
    (Reported(present, MULTI_ENERGY), "EnergyWeightingFactor MultienergyCTAcquisitionSequence \
        MultienergyCTProcessingSequence MultienergyCTCharacteristicsSequence"),
    (Harmless, "ScanOptions KVP DataCollectionDiameter ReconstructionDiameter DistanceSourceToDetector \
        DistanceSourceToPatient TableHeight RotationDirection ExposureTime XRayTubeCurrent Exposure ExposureInuAs \
        ImageAndFluoroscopyAreaDoseProduct FilterType GeneratorPower FocalSpots ConvolutionKernel \
        WaterEquivalentDiameter WaterEquivalentDiameterCalculationMethodCodeSequence FilterMaterial RevolutionTime \
        SingleCollimationWidth TotalCollimationWidth TableSpeed TableFeedPerRotation SpiralPitchFactor \
        DataCollectionCenterPatient ReconstructionTargetCenterPatient ExposureModulationType CTDIvol \
        CTDIPhantomTypeCodeSequence CalciumScoringMassFactorPatient CalciumScoringMassFactorDevice \
        CTAdditionalXRaySourceSequence ViewCodeSequence SliceProgressionDirection MultienergyCTXRaySourceSequence \
        MultienergyCTXRayDetectorSequence MultienergyCTPathSequence"),
    // Cone-beam scans on a treatment machine. The plan alone places the beams.
    (Harmless, "ScanStartPositionSequence ScanStopPositionSequence ScanArcType DetectorPositioningType \
        IsocenterPosition EquipmentFrameOfReferenceUID PatientTreatmentPreparationSequence \
        PatientToEquipmentRelationshipSequence ImagingEquipmentToTreatmentDeliveryDeviceRelationshipSequence \
        ReferencedRTPlanSequence"),
    // Enhanced CT Image
    (Reported(|image| is_projection(&image.code(tags::VOLUME_BASED_CALCULATION_TECHNIQUE)), PROJECTION),
        "VolumeBasedCalculationTechnique"),
    (Reported(|image| image.code(tags::VOLUMETRIC_PROPERTIES) == "DISTORTED",
        "the CT says that it is distorted; use the scan that it was made from"), "VolumetricProperties"),
    (Harmless, "PixelPresentation ReferencedImageEvidenceSequence ReferencedPresentationStateSequence \
        ReferencedRawDataSequence ReferencedWaveformSequence SourceImageEvidenceSequence AcquisitionContextSequence \
        AcquisitionContextDescription FrameExtractionSequence"),
    // Multi-frame Functional Groups, Multi-frame Dimension: frames are ordered by position alone
    (Applied, "NumberOfFrames SharedFunctionalGroupsSequence PerFrameFunctionalGroupsSequence"),
    (Harmless, "SOPInstanceUIDOfConcatenationSource ConcatenationUID InConcatenationNumber InConcatenationTotalNumber \
        ConcatenationFrameOffsetNumber StereoPairsPresent RepresentativeFrameNumber \
        EncapsulatedPixelDataValueTotalLength DimensionOrganizationSequence DimensionIndexSequence \
        DimensionOrganizationType"),
    // Cardiac and Respiratory Synchronization: the functional groups tell of a phase
    (Harmless, "CardiacFramingType LowRRValue HighRRValue IntervalsAcquired IntervalsRejected SkipBeats \
        CardiacSynchronizationTechnique CardiacRRIntervalSpecified CardiacSignalSource CardiacBeatRejectionTechnique \
        RespiratoryMotionCompensationTechnique RespiratorySignalSource RespiratoryTriggerType \
        RespiratoryTriggerDelayThreshold"),
    // SOP Common
    (Reported(|image| image.code(tags::SYNTHETIC_DATA) == "YES",
        "the CT is synthetic; check that the calibration is for this very kind of image"), "SyntheticData"),
    (Harmless, "ContentQualification ReferencedDefinedProtocolSequence ReferencedPerformedProtocolSequence \
        ContributingEquipmentSequence ConversionSourceAttributesSequence LongitudinalTemporalInformationModified \
        BarcodeValue MACParametersSequence DigitalSignaturesSequence"),
];

#[rustfmt::skip]
pub const FUNCTIONAL_GROUPS: List = &[
    (Applied, "PlanePositionSequence PlaneOrientationSequence PixelMeasuresSequence PixelValueTransformationSequence \
        CTImageFrameTypeSequence"),
    (Reported(present, CONTRAST), "ContrastBolusUsageSequence"),
    (Reported(present, MULTI_ENERGY), "MultienergyCTProcessingSequence MultienergyCTCharacteristicsSequence"),
    (Reported(present, GATED), "CardiacSynchronizationSequence RespiratorySynchronizationSequence"),
    (Harmless, "ReferencedImageSequence DerivationImageSequence CTAcquisitionTypeSequence CTAcquisitionDetailsSequence \
        CTTableDynamicsSequence CTGeometrySequence CTReconstructionSequence CTExposureSequence CTXRayDetailsSequence \
        CTPositionSequence CTAdditionalXRaySourceSequence IrradiationEventIdentificationSequence FrameAnatomySequence \
        FrameContentSequence TemporalPositionSequence FrameVOILUTSequence RealWorldValueMappingSequence \
        UnassignedSharedConvertedAttributesSequence UnassignedPerFrameConvertedAttributesSequence \
        ConversionSourceAttributesSequence"),
];

pub fn warnings(frames: &Frames) -> Vec<String> {
    let mut warnings = Vec::new();
    report(IMAGE, frames.dataset, &mut warnings);
    frames.groups().for_each(|groups| report(FUNCTIONAL_GROUPS, groups, &mut warnings));
    warnings
}

fn names_contrast(image: &Dataset) -> bool {
    !matches!(image.code(tags::CONTRAST_BOLUS_AGENT).as_str(), "" | "NONE" | "NO" | "N" | "NATIVE")
}

fn is_projection(words: &str) -> bool {
    words.split(['\\', ' ']).any(|word| matches!(word, "MIP" | "MINIP" | "MAX_IP" | "MIN_IP" | "MAXIMUM" | "MINIMUM"))
}

fn hides_tilt(image: &Dataset) -> bool {
    let is_tilted = image.number(tags::GANTRY_DETECTOR_TILT).is_ok_and(|tilt| tilt.is_some_and(|deg| deg.abs() > 0.1));
    is_tilted && matches!(image.array(tags::IMAGE_ORIENTATION_PATIENT), Ok(Some([_, _, 0.0, _, _, 0.0])))
}

#[test]
fn the_lists_hold_the_standards_keywords_once() {
    [IMAGE, FUNCTIONAL_GROUPS].into_iter().for_each(crate::formats::dicom::treatment::assert_is_sound);
}
