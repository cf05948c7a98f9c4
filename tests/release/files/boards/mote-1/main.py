# Written by roamsink flash.
from roamsink_fw.board.app import main

main()
