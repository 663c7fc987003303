from streamcd.cli import main

main()
