"""Lists of `id ||| hypothesis ||| ...`, as Moses, cdec, Joshua, Marian and Travatar write them."""
