internal += files()
wrapped += files()
