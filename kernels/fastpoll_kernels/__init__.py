"""Everything in fastpoll that is compiled. Private: any name here may change in any release."""
