SCHEDULE = Stage("schedule", lambda w: {})


rule schedule:
    """Section 2.4: the gantry's dwell times from DAGU's fluence."""
    input:
        dagu=out(f"{POINT}/dagu.h5"),
        stamp=SCHEDULE.stamp,
    output:
        schedule=out(f"{POINT}/schedule.json"),
    log:
        log_of(f"{POINT}/schedule"),
    benchmark:
        benchmark_of(f"{POINT}/schedule")
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=memory(0),
        runtime=minutes(0),
    params:
        settings=SCHEDULE.settings,
        key=SCHEDULE.key,
    script:
        "../../scripts/schedule.py"
