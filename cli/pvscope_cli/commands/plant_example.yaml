# A plant file for pvscope. Put in your own figures, then try it: pvscope plant check plant.yaml PHOTOS
name: Example roof

# These three are enough to put a price on each finding. All else is optional.
rated_power: 295 W            # of one module
yield: 1450 kWh/kWp           # in a year
tariff: 0.20 EUR/kWh          # what one kWh is worth to you

repair_costs:                 # for one module, by finding
  default: 180 EUR
  soiling: 5 EUR
  vegetation: 5 EUR

mounting: close_roof          # or open_rack, or insulated_back

# From the module's datasheet, at STC. With them, the modelled losses follow your module's own curve.
# v_mp: 32.4 V
# i_mp: 9.1 A
# v_oc: 39.7 V
# i_sc: 9.6 A

# With the strings, a photo such as "Inverter 1/String 2/07.jpg" is tied to its module, INV1/S2/07.
inverters:
  - name: INV1
    strings: 4                # S1 to S4
    modules_per_string: 12
  - name: INV2
    strings:
      - name: S1
        modules: 10
        photos: IMG_0101 to IMG_0110      # taken along the string, one a module
      - name: S2
        serials: [A170301, A170302, A170303, A170304]    # in order; found in file names

# Long lists can be tables beside this file:
# modules: modules.csv        # inverter, string, position, serial, latitude, longitude
# photos: photos.csv          # first_photo, last_photo, inverter, string
