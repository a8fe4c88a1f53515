# In a checkout, `conda env create -f environment.yml` installs arctime with its clinical extra.
# The scientific packages come from conda-forge, and pip brings the others.
# So does highspy, whose wheel would load the system's older C++ library before conda's own.
name: arctime
channels:
  - conda-forge
dependencies:
  - python=3.11
  - contourpy=1.3.3
  - h5py=3.16.0
  - highspy=1.15.1
  - matplotlib-base=3.11.2
  - numba=0.68.0
  - numpy=2.3.5
  - pydantic=2.13.5
  - pydicom=3.0.2
  - scipy=1.17.1
  - pip
  - pip:
      - defusedxml==0.7.1
      - jinja2==3.1.6
      - mip==2.0.2
      - openpyxl==3.1.5
      - plotly==7.2.0
      - pygments==2.21.0
      - python-gdcm==3.2.6
      - pyradplan==0.5.0
      - pyyaml==6.0.5
      - rich==15.0.0
      - shapely==2.2.0
      - snakemake==9.27.1
      - tabulate==0.10.0
      - threadpoolctl==3.8.0
      - .[clinical]
