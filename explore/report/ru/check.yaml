# Checking and listing designs.
"Variant {name} cannot be used: {reason}": "Вариант {name} непригоден: {reason}"
hot: нагруженный
warm: облегчённый
cold: ненагруженный
Block: Блок
Kind: Вид
Instances: Экземпляры
Where: Расположение
"The design is valid. Elements: {elements}, groups: {groups}, rules: {rules}.": "Описание корректно. Элементов: {elements}, групп: {groups}, правил: {rules}."
"{kind}, shared": "{kind}, общий"
element with {count} states: "элемент, состояний: {count}"
repairable element: восстанавливаемый элемент
element, not repaired: невосстанавливаемый элемент
series of {count}: последовательное соединение, {count}
parallel, {need} of {count}: параллельное соединение, {need} из {count}
"{kind} standby, {need} of {count}": "{kind} резерв, {need} из {count}"
logic: логическое условие
network: сеть
Name: Имя
What it is: Описание
Verbs to try: Команды
Run one with srn VERB NAME, or copy it with srn new my.yaml --from NAME.: "Запуск: srn КОМАНДА ИМЯ. Копия для правки: srn new my.yaml --from ИМЯ."
Shipped designs: Готовые примеры
"{key}= has no effect on this verb.": "Ключ {key}= на эту команду не влияет."
"Wrote {file}. Next: {command}": "Записан файл {file}. Дальше: {command}"
"Wrote {file}.": "Записан файл {file}."
"After a failed switchover, {groups} tries no other reserve. If it is the reserve that may not start, give that `fails_to_start` in place of `switch.success`.": "После неудачного переключения {groups} не пробует другой резерв. Если не запуститься может сам резерв, задайте ему `fails_to_start` вместо `switch.success`."
"`reliability` gives {blocks} a constant failure rate. For a chance to fail on demand, write `failure_probability`.": "`reliability` задаёт для {blocks} постоянную интенсивность отказов. Вероятность отказа на требование задаётся ключом `failure_probability`."
