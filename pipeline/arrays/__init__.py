"""`fit_array`: an xarray object in, `Fits` out."""
