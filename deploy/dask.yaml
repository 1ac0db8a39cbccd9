# Dask's settings for schedulers and workers. DASK_* variables override them.
distributed:
  comm:
    require-encryption: true
  worker:
    profile:
      enabled: false
    # Tasks hold no data to spill, and a paused worker would never resume.
    memory:
      target: false
      spill: false
      pause: false
  nanny:
    # With Dask's values, glibc hands each block's memory back and faults it in again for the next.
    pre-spawn-environ:
      MALLOC_MMAP_THRESHOLD_: 33554432
      MALLOC_TRIM_THRESHOLD_: 67108864
