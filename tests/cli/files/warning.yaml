networks:
  office: 10.0.0.0/8
