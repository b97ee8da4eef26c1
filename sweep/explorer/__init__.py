"""A store in the browser. Only `charts` and `page` import HoloViews and Panel, which are an extra."""
