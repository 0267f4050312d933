"""From tables to what they mean: the axis and its unit, the scale, and the sensors.

Names decide first, then the numbers and the call's other files. Where those leave two readings
open, the error names the option that settles it.

    axis         what may be a table's wavelengths
    sweep        which of those it is, and so which way round the table lies
    scale        dB or linear, and saturation
    traces       curves against wavelength: picking one, making it linear, joining several
    long_format  a row for each sensor and wavelength
    frames       a camera frame, or a file, for each wavelength
    layouts      which of these forms a calibration has
    sensors      a calibration's sensors, and the user's choice among them
    matching     readings, put in the order of those sensors
"""
