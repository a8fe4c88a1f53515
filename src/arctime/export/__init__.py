"""Plans and doses as DICOM."""
