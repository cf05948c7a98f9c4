"""The Pico's GPIO numbers for each radio. The drivers and the files in hardware/ read them here."""

TR1000 = {"TXMOD": 6, "RXDATA": 7, "CNTRL0": 8, "CNTRL1": 9}

SX1262_SPI = 1
SX1262 = {"SCK": 10, "MOSI": 11, "MISO": 12, "NSS": 3, "BUSY": 2, "NRESET": 15, "DIO1": 20}
