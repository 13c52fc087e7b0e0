"""One model of reporting, from the events of each day to the counts in a table, for all methods.

An event is reported after a delay (``delays``), more readily on some weekdays (``weekdays``), and in a report
that may cover several days (``absent``). The latest counts may still grow (``completeness``). ``expected``
puts these together.
"""
