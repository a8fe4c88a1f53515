"""How clinics write goals and name structures, after AAPM's report TG-263."""
