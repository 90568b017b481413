# The parts of data/, for `make data`, which installs what they need. data/README.md has the variables and the times.
REFERENCE := ../shared/data
OUTPUT := data
TIGR := build/tigr.nc
# The tools write there, and threei reads from there, so each part is made from the new ones before it.
export THREEI_DATA := $(abspath $(OUTPUT))
# Sums in one order give the same values on any number of cores.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

PLAIN := topography ozone sea_level_pressure climatology cloud_optics sea library channel_climate example reference
ALL := $(PLAIN) antenna transmittances microwave tigr first_guess errors ntbflux olr
.PHONY: parts folders $(ALL)

parts: $(or $(PARTS),$(ALL))

$(ALL): folders
first_guess errors: tigr

# Parts that are named are made alone, from the files that are there.
ifndef PARTS
climatology: topography
library: topography ozone
tigr: library
microwave: transmittances library
channel_climate ntbflux olr: microwave sea
first_guess: microwave sea cloud_optics climatology
errors: first_guess antenna channel_climate sea_level_pressure example
reference: errors ntbflux olr
endif

folders:
	@mkdir -p $(addprefix $(OUTPUT)/,transmittances example licences) $(dir $(TIGR))

$(PLAIN):
	python -m tools.build.$@

antenna:
	python -m tools.build.antenna $(REFERENCE)/antenna-efficiencies.nc $(REFERENCE)/centres/amsua_metop-c.ACCoeff.nc

transmittances:
	python -m tools.build.transmittances $(REFERENCE)/transmittances

microwave:
	python -m tools.build.microwave amsua amsub mhs --reference $(REFERENCE)/transmittances

tigr:
	python -m threei library build --tigr $(REFERENCE)/tigr/atm4atigr2000_v1.2_43lev.dsf -o $(TIGR)

first_guess:
	python -m tools.train.first_guess $(TIGR)

errors:
	python -m tools.train.errors $(TIGR) $(REFERENCE)

ntbflux olr:
	python -m tools.train.$@
