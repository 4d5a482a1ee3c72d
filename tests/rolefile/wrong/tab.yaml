roles:
	support: {}
