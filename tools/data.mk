# The parts of data/, for `make data`, which installs what they need. data/README.md has the variables and the times.
REFERENCE := ../shared/data
OUTPUT := data
TIGR := build/tigr.nc
# The tools write there, and threei reads from there, so each part is made from the new ones before it.
export THREEI_DATA := $(abspath $(OUTPUT))
# Sums in one order give the same values on any number of cores.
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

# In an order in which they can be made.
ALL := topography ozone sea_level_pressure antenna example transmittances cloud_optics sea climatology library \
	microwave channel_climate tigr first_guess olr ntbflux errors reference
PLAIN := topography ozone sea_level_pressure example cloud_optics sea climatology library channel_climate reference
PARTS := $(ALL)
$(if $(filter-out $(ALL),$(PARTS)),$(error no part $(filter-out $(ALL),$(PARTS)); the parts are $(ALL)))
.PHONY: parts folders $(ALL)

parts: $(filter $(PARTS),$(ALL))

$(ALL): folders
first_guess errors: tigr

ifneq ($(PARTS),$(ALL))
# Parts that are named are made one by one, from the files that are there.
.NOTPARALLEL:
else
climatology: topography
library: topography ozone
tigr: library
microwave: transmittances library
channel_climate ntbflux olr: microwave sea
first_guess: microwave sea cloud_optics climatology sea_level_pressure
errors: first_guess antenna channel_climate example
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
