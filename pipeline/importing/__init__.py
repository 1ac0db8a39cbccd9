"""`aaa import`: files are found (`finding`), read (`readers`) and written to a store (`writer`) by `job`."""
