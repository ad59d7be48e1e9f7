select *, "units" from sales /* c */ where product >= 'h' order by price, 2 -- d
