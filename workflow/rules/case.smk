PATIENT = Stage("patient", patient_settings, reader_of)
SLICE_DOSE = Stage(
    "slice_dose",
    lambda w: {
        "beams": beams_of(w.case),
        "structures": target_recipes(w.case),
        "angles": computed_angles(study_of(w.case)),
        "by_angle": arcs_by_angle(study_of(w.case)),
    },
)
BEAM_CHUNK = Stage(
    "beam_chunk",
    lambda w: {
        "beams": beams_of(w.case, "chunk_angles", "angle_step_deg"),
        "structures": target_recipes(w.case),
        **dict(chunks_of(w.case))[w.chunk],
    },
)
VOLUME_DOSE = Stage(
    "volume_dose",
    lambda w: {
        "beams": beams_of(w.case),
        "chunks": [name for name, _ in chunks_of(w.case)],
        "by_angle": arcs_by_angle(study_of(w.case)),
        "structures": recipes_of(w.case),
        "warnings": outline(w.case).warnings,
        "mu_per_weight": study_of(w.case).source.mu_per_weight,
    },
)
CONVOLUTION_DOSE = Stage("convolution_dose", convolution_settings)
IMPORT_CASE = Stage("import_case", import_settings, reader_of)


rule patient:
    """Densities and structures, from shapes or a CT."""
    input:
        stamp=PATIENT.stamp,
    output:
        patient=out(f"{CASE}/patient.h5"),
    log:
        log_of(f"{CASE}/patient"),
    benchmark:
        benchmark_of(f"{CASE}/patient")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(0, 2000),
        runtime=minutes(0),
    params:
        settings=PATIENT.settings,
        key=PATIENT.key,
    script:
        "../../scripts/patient.py"


rule slice_dose:
    """The dose matrix of a slice, from the pencil-beam model."""
    input:
        patient=out(f"{CASE}/patient.h5"),
        stamp=SLICE_DOSE.stamp,
    output:
        case=out(f"{CASE}/beams/slice.h5"),
    log:
        log_of(f"{CASE}/beams/slice"),
    benchmark:
        benchmark_of(f"{CASE}/beams/slice")
    wildcard_constraints:
        case=cases_of_kind("slice"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(3),
        runtime=minutes(),
    params:
        settings=SLICE_DOSE.settings,
        key=SLICE_DOSE.key,
    script:
        "../../scripts/slice_dose.py"


rule beam_chunk:
    """The beamlets of a few angles, from pyRadPlan."""
    input:
        patient=out(f"{CASE}/patient.h5"),
        stamp=BEAM_CHUNK.stamp,
    output:
        chunk=out(f"{CASE}/beams/{{chunk}}.h5"),
    log:
        log_of(f"{CASE}/beams/{{chunk}}"),
    benchmark:
        benchmark_of(f"{CASE}/beams/{{chunk}}")
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=lambda w, attempt: memory(5 / len(chunks_of(w.case)), 1500)(w, attempt),
        runtime=lambda w, attempt: minutes(1 / len(chunks_of(w.case)))(w, attempt),
    params:
        settings=BEAM_CHUNK.settings,
        key=BEAM_CHUNK.key,
    script:
        "../../scripts/beam_chunk.py"


rule volume_dose:
    """The dose matrix of a volume, joined from its chunks and calibrated to Gy/MU."""
    input:
        patient=out(f"{CASE}/patient.h5"),
        chunks=lambda w: beam_files(w.case),
        stamp=VOLUME_DOSE.stamp,
    output:
        case=out(f"{CASE}/case.h5"),
    log:
        log_of(f"{CASE}/dose"),
    benchmark:
        benchmark_of(f"{CASE}/dose")
    wildcard_constraints:
        case=cases_of_kind("volume"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(1.3),
        runtime=minutes(),
    params:
        settings=VOLUME_DOSE.settings,
        key=VOLUME_DOSE.key,
    script:
        "../../scripts/volume_dose.py"


rule convolution_dose:
    """The dose of a volume as an operator: each voxel's depth at each angle, and the beam."""
    input:
        patient=out(f"{CASE}/patient.h5"),
        stamp=CONVOLUTION_DOSE.stamp,
    output:
        case=out(f"{CASE}/case.h5"),
    log:
        log_of(f"{CASE}/dose"),
    benchmark:
        benchmark_of(f"{CASE}/dose")
    wildcard_constraints:
        case=cases_of_kind("convolution"),
    conda:
        ENVIRONMENT
    threads: dose_threads
    resources:
        mem_mb=memory(2, 900),
        runtime=minutes(),
    params:
        settings=CONVOLUTION_DOSE.settings,
        key=CONVOLUTION_DOSE.key,
    script:
        "../../scripts/convolution_dose.py"


rule import_case:
    """A slice, a case file or a matRad file, with the study's arc and structures."""
    input:
        slice=lambda w: beam_files(w.case),
        stamp=IMPORT_CASE.stamp,
    output:
        case=out(f"{CASE}/case.h5"),
    log:
        log_of(f"{CASE}/dose"),
    benchmark:
        benchmark_of(f"{CASE}/dose")
    wildcard_constraints:
        case=cases_of_kind("slice", "file", "matrad"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(4),
        runtime=minutes(),
    params:
        settings=IMPORT_CASE.settings,
        key=IMPORT_CASE.key,
    script:
        "../../scripts/import_case.py"
