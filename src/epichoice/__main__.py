from epichoice.cli import main

main()
