"""A store in the browser. `server`, `views` and `cells` do without HoloViews and Panel, which are an extra."""
