"""The HTML report. `page.render` makes it; each section has a module for its figures and a template for its words."""
