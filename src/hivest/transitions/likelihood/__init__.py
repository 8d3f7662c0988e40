"""The default estimator. Negatives' test dates time infection; CD4 counts give only progression.

``odds`` is the model and its fit, ``infections`` turns it into events and person-years,
``progression`` has the other two rates, ``checks`` the warnings, and ``pooling`` the recency test.
"""
