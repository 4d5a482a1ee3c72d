version: 2
widgets: {}
