"""Starts Evencell. Until its drivers take the pins, the board's pull resistors hold every output off."""

try:
    from evencell_fw.drivers.board import main

    main()
except Exception as error:
    print("evencell: not started: %s: %s; run `evencell flash` again" % (type(error).__name__, error))
