"""All words and pages for people: a fit's summary as blocks, and the report that shows them."""
