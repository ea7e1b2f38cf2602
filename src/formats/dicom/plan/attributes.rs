//! Every attribute of the RT Ion Plan's and the treatment record's own modules (PS3.3 C.8.8.9 to .13, .16, .17 and
//! .24 to .26), with how it is treated. A sequence that is harmless or reported stands for all that it holds.
//! An attribute of radiotherapy that is in no list is reported as unknown. Private attributes are not read.

use dicom_core::Tag;
use dicom_core::dictionary::{DataDictionary, DataDictionaryEntry};
use dicom_dictionary_std::{StandardDataDictionary, tags};

use crate::error::Result;
use crate::formats::dicom::dataset::{Dataset, name};
use crate::formats::dicom::treatment::Treatment::{Applied, Harmless, Reported};
use crate::formats::dicom::treatment::{self, List, present};
use crate::formats::plan::warn;

/// The groups of tags that the standard keeps for radiotherapy's records and plans.
const RT_GROUPS: [u16; 3] = [0x3008, 0x300A, 0x300C];

/// RT General Plan, Prescription, Tolerance Tables and Approval.
const PLAN: List = &[
    (Applied, "IonBeamSequence BeamSequence FractionGroupSequence PatientSetupSequence ReferencedStructureSetSequence"),
    // Labels, intentions and limits.
    (
        Harmless,
        "RTPlanLabel RTPlanName RTPlanDescription InstanceNumber RTPlanDate RTPlanTime TreatmentProtocols PlanIntent \
         TreatmentSite TreatmentSites TreatmentSiteCodeSequence RTPlanGeometry ReferencedDoseSequence \
         ReferencedRTPlanSequence FrameOfReferenceToDisplayedCoordinateSystemTransformationMatrix \
         PrescriptionDescription DoseReferenceSequence IonToleranceTableSequence ToleranceTableSequence \
         ApprovalStatus ReviewDate ReviewTime ReviewerName",
    ),
];

/// RT Fraction Scheme, with the items for its beams.
const FRACTION_GROUP: List = &[
    (Applied, "FractionGroupNumber NumberOfFractionsPlanned ReferencedBeamSequence ReferencedBeamNumber BeamMeterset"),
    // The calendar, and doses that the planning system calculated.
    (
        Harmless,
        "FractionGroupDescription NumberOfBeams NumberOfFractionPatternDigitsPerDay RepeatFractionCycleLength \
         FractionPattern ReferencedDoseSequence ReferencedDoseReferenceSequence ReferencedDoseReferenceUID \
         BeamDoseMeaning BeamDose BeamDoseType AlternateBeamDose AlternateBeamDoseType BeamDoseSpecificationPoint \
         BeamDosePointDepth BeamDosePointEquivalentDepth BeamDosePointSSD BeamDoseVerificationControlPointSequence \
         BeamDeliveryDurationLimit DoseCalibrationConditionsSequence DoseCalibrationConditionsVerifiedFlag \
         RadiationDeviceConfigurationAndCommissioningKeySequence NumberOfBrachyApplicationSetups \
         DefinitionSourceSequence",
    ),
    (Reported(present, "the dose of brachytherapy is left out"), "ReferencedBrachyApplicationSetupSequence"),
];

/// RT Patient Setup.
const SETUP: List = &[
    (Applied, "PatientSetupNumber PatientPosition"),
    // How the patient gets to the isocentre. What holds the patient is in the CT.
    (
        Harmless,
        "PatientSetupLabel PatientAdditionalPosition ReferencedSetupImageSequence FixationDeviceSequence \
         SetupTechnique SetupTechniqueDescription SetupDeviceSequence TableTopVerticalSetupDisplacement \
         TableTopLongitudinalSetupDisplacement TableTopLateralSetupDisplacement PatientTreatmentPreparationSequence",
    ),
    (Reported(present, "a shield counts only if it is in the CT or has an override"), "ShieldingDeviceSequence"),
    (Reported(present, "the dose is that on this one CT, with no motion"), "MotionSynchronizationSequence"),
];

/// RT Ion Beams, with the items of its devices; and the beams of a record.
const BEAM: List = &[
    (
        Applied,
        "BeamNumber ReferencedBeamNumber BeamName RadiationType RadiationMassNumber RadiationAtomicNumber ScanMode \
         ModulatedScanModeType TreatmentMachineName PrimaryDosimeterUnit VirtualSourceAxisDistances \
         ReferencedPatientSetupNumber TreatmentDeliveryType PatientSupportType FinalCumulativeMetersetWeight \
         NumberOfControlPoints IonControlPointSequence",
    ),
    (
        Applied,
        "IonBeamLimitingDeviceSequence RTBeamLimitingDeviceType IsocenterToBeamLimitingDeviceDistance \
         LeafPositionBoundaries NumberOfBlocks TotalBlockTrayWaterEquivalentThickness IonBlockSequence \
         IsocenterToBlockTrayDistance BlockType BlockDivergence BlockMountingPosition BlockNumber BlockName MaterialID \
         BlockThickness BlockNumberOfPoints BlockData BlockSlabSequence NumberOfBoli ReferencedBolusSequence \
         ReferencedROINumber NumberOfRangeShifters RangeShifterSequence RangeShifterNumber RangeShifterID \
         RangeShifterType LateralSpreadingDeviceSequence LateralSpreadingDeviceNumber LateralSpreadingDeviceType",
    ),
    // A beam that has any of these is refused.
    (
        Applied,
        "NumberOfWedges IonWedgeSequence NumberOfCompensators IonRangeCompensatorSequence NumberOfRangeModulators \
         RangeModulatorSequence EnhancedRTBeamLimitingDeviceSequence",
    ),
    // Labels, counts that follow from the data, and what does not lie in the beam.
    (
        Harmless,
        "BeamDescription BeamType RadiationChargeState Manufacturer InstitutionName InstitutionAddress \
         InstitutionalDepartmentName InstitutionalDepartmentTypeCodeSequence ManufacturerModelName DeviceSerialNumber \
         ReferencedToleranceTableNumber ReferencedReferenceImageSequence ReferencedDoseSequence \
         ReferencedDoseReferenceSequence SnoutSequence PatientSupportID PatientSupportAccessoryCode \
         FixationLightAzimuthalAngle FixationLightPolarAngle FixationEye NumberOfLeafJawPairs BlockTrayID \
         AccessoryCode NumberOfBlockSlabItems BolusID BolusDescription RangeShifterDescription \
         NumberOfLateralSpreadingDevices LateralSpreadingDeviceID LateralSpreadingDeviceDescription \
         EntityLongLabel DateOfManufacture DateOfInstallation TableTopPositionAlignmentUID \
         EnhancedRTBeamLimitingDeviceDefinitionFlag",
    ),
    (
        Reported(present, "it takes precedence over the range shifter's setting, but the setting is used"),
        "DepthDoseParametersSequence DeliveredDepthDoseParametersSequence",
    ),
    (Reported(present, "an applicator is left out, but for its blocks"), "ApplicatorSequence"),
    (Reported(present, "an accessory in the beam is left out"), "GeneralAccessorySequence"),
    (
        Reported(has_other_tray, "the tray of a wedge or compensator is left out"),
        "TotalWedgeTrayWaterEquivalentThickness TotalCompensatorTrayWaterEquivalentThickness",
    ),
    // Those of records alone.
    (
        Applied,
        "CurrentFractionNumber TreatmentTerminationStatus DeliveredPrimaryMeterset RecordedRangeShifterSequence \
         ReferencedRangeShifterNumber IonControlPointDeliverySequence",
    ),
    // The numbers of devices are compared with the plan's.
    (
        Harmless,
        "BeamLimitingDeviceLeafPairsSequence ReferencedVerificationImageSequence \
         ReferencedMeasuredDoseReferenceSequence ReferencedCalculatedDoseReferenceSequence RecordedWedgeSequence \
         RecordedCompensatorSequence RecordedBlockSequence RecordedSnoutSequence \
         RecordedLateralSpreadingDeviceSequence RecordedRangeModulatorSequence TreatmentTerminationCode \
         RTTreatmentTerminationReasonCodeSequence MachineSpecificTreatmentTerminationCodeSequence \
         TreatmentTerminationDescription TreatmentVerificationStatus SpecifiedPrimaryMeterset \
         SpecifiedSecondaryMeterset DeliveredSecondaryMeterset SpecifiedTreatmentTime DeliveredTreatmentTime \
         ClinicalFractionNumber InterlockSequence",
    ),
];

/// The control points of plans and records, with the settings of their devices.
const CONTROL_POINT: List = &[
    (
        Applied,
        "NominalBeamEnergy GantryAngle GantryPitchAngle BeamLimitingDeviceAngle PatientSupportAngle \
         TableTopEccentricAngle TableTopPitchAngle TableTopRollAngle SnoutPosition IsocenterPosition \
         ScanSpotPositionMap ScanSpotMetersetWeights ScanSpotTuneID ScanningSpotSize RangeShifterSettingsSequence \
         ReferencedRangeShifterNumber RangeShifterSetting IsocenterToRangeShifterDistance \
         RangeShifterWaterEquivalentThickness BeamLimitingDevicePositionSequence RTBeamLimitingDeviceType \
         LeafJawPositions LateralSpreadingDeviceSettingsSequence ReferencedLateralSpreadingDeviceNumber \
         LateralSpreadingDeviceSetting ReferencedControlPointIndex DeliveredMeterset ScanSpotMetersetsDelivered \
         ScanSpotReordered ScanSpotPrescribedIndices",
    ),
    // Times, rates and order; what follows from the data; and the table's place, since the isocentre is the patient's.
    (
        Harmless,
        "ControlPointIndex CumulativeMetersetWeight ReferencedDoseReferenceSequence NominalBeamEnergyUnit KVP \
         MetersetRate GantryRotationDirection GantryPitchRotationDirection BeamLimitingDeviceRotationDirection \
         PatientSupportRotationDirection TableTopEccentricAxisDistance TableTopEccentricRotationDirection \
         TableTopPitchRotationDirection TableTopRollRotationDirection ScanSpotReorderingAllowed \
         NumberOfScanSpotPositions NumberOfPaintings TableTopVerticalPosition TableTopLongitudinalPosition \
         TableTopLateralPosition SurfaceEntryPoint ExternalContourEntryPoint SourceToSurfaceDistance \
         SourceToExternalContourDistance IsocenterToLateralSpreadingDeviceDistance TreatmentControlPointDate \
         TreatmentControlPointTime SpecifiedMeterset MetersetRateSet MetersetRateDelivered ScanSpotTimeOffset \
         OverrideSequence CorrectedParameterSequence",
    ),
    // They set devices that are refused.
    (
        Harmless,
        "IonWedgePositionSequence RangeModulatorSettingsSequence EnhancedRTBeamLimitingOpeningSequence \
         HeadFixationAngle ChairHeadFramePosition",
    ),
    (
        Reported(has_matter, "the beam model is taken to hold this matter already"),
        "LateralSpreadingDeviceWaterEquivalentThickness",
    ),
    (Reported(present, "the beam model's spot sizes are used, not those delivered"), "ScanSpotSizesDelivered"),
];

/// RT General Treatment Record, and the modules beside RT Ion Beams Session Record.
const RECORD: List = &[
    (
        Applied,
        "ReferencedRTPlanSequence ReferencedFractionGroupNumber PrimaryDosimeterUnit TreatmentSessionIonBeamSequence",
    ),
    // The patient's position is the plan's.
    (
        Harmless,
        "TreatmentDate TreatmentTime TreatmentRecordContentOrigin ReferencedTreatmentRecordSequence \
         NumberOfFractionsPlanned PatientSetupSequence TreatmentMachineSequence MeasuredDoseReferenceSequence \
         CalculatedDoseReferenceSequence CurrentTreatmentStatus TreatmentStatusComment FirstTreatmentDate \
         MostRecentTreatmentDate FractionGroupSummarySequence TreatmentSummaryMeasuredDoseReferenceSequence \
         TreatmentSummaryCalculatedDoseReferenceSequence TreatmentSessionUID",
    ),
];

fn is_not_zero(dataset: &Dataset, tag: Tag) -> bool {
    dataset.number(tag).ok().flatten().is_some_and(|number| number != 0.0)
}

fn has_other_tray(beam: &Dataset) -> bool {
    is_not_zero(beam, tags::TOTAL_WEDGE_TRAY_WATER_EQUIVALENT_THICKNESS)
        || is_not_zero(beam, tags::TOTAL_COMPENSATOR_TRAY_WATER_EQUIVALENT_THICKNESS)
}

fn has_matter(spreader: &Dataset) -> bool {
    is_not_zero(spreader, tags::LATERAL_SPREADING_DEVICE_WATER_EQUIVALENT_THICKNESS)
        && spreader.code(tags::LATERAL_SPREADING_DEVICE_SETTING) != "OUT"
}

pub fn report_plan(plan: &Dataset, group: &Dataset, warnings: &mut Vec<String>) -> Result<()> {
    report(PLAN, plan, &[], warnings)?;
    report(FRACTION_GROUP, group, &[tags::REFERENCED_BEAM_SEQUENCE], warnings)
}

pub fn report_beam(beam: &Dataset, setup: &Dataset, warnings: &mut Vec<String>) -> Result<()> {
    report(SETUP, setup, &[], warnings)?;
    report_session(beam, warnings)
}

pub fn report_record(record: &Dataset, warnings: &mut Vec<String>) -> Result<()> {
    report(RECORD, record, &[], warnings)
}

/// A beam of a record, or of a plan.
pub fn report_session(beam: &Dataset, warnings: &mut Vec<String>) -> Result<()> {
    let devices = [
        tags::ION_BEAM_LIMITING_DEVICE_SEQUENCE,
        tags::ION_BLOCK_SEQUENCE,
        tags::REFERENCED_BOLUS_SEQUENCE,
        tags::RANGE_SHIFTER_SEQUENCE,
        tags::RECORDED_RANGE_SHIFTER_SEQUENCE,
        tags::LATERAL_SPREADING_DEVICE_SEQUENCE,
    ];
    let settings = [
        tags::RANGE_SHIFTER_SETTINGS_SEQUENCE,
        tags::BEAM_LIMITING_DEVICE_POSITION_SEQUENCE,
        tags::LATERAL_SPREADING_DEVICE_SETTINGS_SEQUENCE,
    ];
    report(BEAM, beam, &devices, warnings)?;
    for sequence in [tags::ION_CONTROL_POINT_SEQUENCE, tags::ION_CONTROL_POINT_DELIVERY_SEQUENCE] {
        beam.items(sequence)?.iter().try_for_each(|point| report(CONTROL_POINT, point, &settings, warnings))?;
    }
    Ok(())
}

/// Applies a list to the elements, and to the items of those of them that are `sequences`.
fn report(list: List, dataset: &Dataset, sequences: &[Tag], warnings: &mut Vec<String>) -> Result<()> {
    treatment::report(list, dataset, warnings);
    // Element 0 is the length of its group.
    for tag in dataset.tags().filter(|tag| RT_GROUPS.contains(&tag.group()) && tag.element() != 0) {
        let keyword = StandardDataDictionary.by_tag(tag).map_or("", DataDictionaryEntry::alias);
        if !list.iter().flat_map(|(_, keywords)| keywords.split_whitespace()).any(|listed| listed == keyword) {
            warn(
                warnings,
                format!("{} is not known there and is not applied: check if it bears on the dose", name(tag)),
            );
        }
    }
    for &sequence in sequences {
        dataset.items(sequence)?.iter().try_for_each(|item| report(list, item, &[], warnings))?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_keyword_is_the_standards_and_has_one_treatment() {
        [PLAN, FRACTION_GROUP, SETUP, BEAM, CONTROL_POINT, RECORD].into_iter().for_each(treatment::assert_is_sound);
    }
}
